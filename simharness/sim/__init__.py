"""The simulator: a quadrotor in PyBullet, its controller and sensors, behind a Gymnasium environment."""
