"""Controllers turn a state and a setpoint into thrust and torque."""
