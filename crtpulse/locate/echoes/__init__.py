"""Tracking silent targets by their echoes. A state is x, vx, y, vy, and in 3D also z, vz."""
