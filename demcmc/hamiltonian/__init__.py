"""What the moves on gradients rest on: trajectories, their mass matrix, and proposals for links."""
