import re
from pathlib import Path


def test_the_python_example_of_the_manual_holds():
    manual = (Path(__file__).parents[2] / "docs" / "particles.md").read_text("utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    names = {}
    exec(example, names)
    assert names["positions"].shape == (1, 300, 1)
