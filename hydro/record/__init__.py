"""What a parallel run keeps: its table, snapshots, checkpoint and pictures."""
