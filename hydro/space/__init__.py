"""The discrete problem: mesh, nodes, gradient and the transport operator."""
