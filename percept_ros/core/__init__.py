"""What every capability stands on: measurements, poses, parameters and errors."""
