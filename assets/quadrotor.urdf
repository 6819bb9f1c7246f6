<?xml version="1.0"?>
<!-- A 1 kg quadrotor in X layout inside a sphere of 0.2 m. X is forward and Z up.
     The simulator reads the rotor positions from the visuals named rotor_*, in order around the body. -->
<robot name="quadrotor">
  <link name="body">
    <inertial>
      <mass value="1.0"/>
      <inertia ixx="0.005" iyy="0.005" izz="0.009" ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <collision>
      <geometry><sphere radius="0.2"/></geometry>
    </collision>
    <visual name="hull">
      <origin xyz="0 0 0" rpy="0 0 0"/>
      <geometry><box size="0.14 0.07 0.05"/></geometry>
    </visual>
    <visual name="arm_left">
      <origin xyz="0 0 0" rpy="0 0 0.785398"/>
      <geometry><box size="0.27 0.02 0.015"/></geometry>
    </visual>
    <visual name="arm_right">
      <origin xyz="0 0 0" rpy="0 0 -0.785398"/>
      <geometry><box size="0.27 0.02 0.015"/></geometry>
    </visual>
    <visual name="rotor_front_left">
      <origin xyz="0.09 0.09 0.02" rpy="0 0 0"/>
      <geometry><cylinder radius="0.065" length="0.006"/></geometry>
    </visual>
    <visual name="rotor_rear_left">
      <origin xyz="-0.09 0.09 0.02" rpy="0 0 0"/>
      <geometry><cylinder radius="0.065" length="0.006"/></geometry>
    </visual>
    <visual name="rotor_rear_right">
      <origin xyz="-0.09 -0.09 0.02" rpy="0 0 0"/>
      <geometry><cylinder radius="0.065" length="0.006"/></geometry>
    </visual>
    <visual name="rotor_front_right">
      <origin xyz="0.09 -0.09 0.02" rpy="0 0 0"/>
      <geometry><cylinder radius="0.065" length="0.006"/></geometry>
    </visual>
  </link>
</robot>
