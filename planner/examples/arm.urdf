<?xml version="1.0"?>
<!-- Six joints and a reach of 0.87 m. With all joints at zero it points straight up. -->
<robot name="arm">
  <link name="base">
    <collision><origin xyz="0 0 0.06"/><geometry><cylinder radius="0.05" length="0.12"/></geometry></collision>
  </link>
  <link name="turret">
    <collision><origin xyz="0 0 0.05"/><geometry><cylinder radius="0.035" length="0.1"/></geometry></collision>
  </link>
  <link name="upper_arm">
    <collision><origin xyz="0 0 0.175"/><geometry><cylinder radius="0.03" length="0.35"/></geometry></collision>
  </link>
  <link name="elbow">
    <collision><origin xyz="0 0 0.05"/><geometry><cylinder radius="0.028" length="0.1"/></geometry></collision>
  </link>
  <link name="forearm">
    <collision><origin xyz="0 0 0.125"/><geometry><cylinder radius="0.022" length="0.25"/></geometry></collision>
  </link>
  <link name="wrist">
    <collision><origin xyz="0 0 0.04"/><geometry><cylinder radius="0.02" length="0.08"/></geometry></collision>
  </link>
  <link name="hand">
    <collision><origin xyz="0 0 0.015"/><geometry><box size="0.03 0.1 0.03"/></geometry></collision>
    <collision><origin xyz="0 0.044 0.06"/><geometry><box size="0.02 0.012 0.06"/></geometry></collision>
    <collision><origin xyz="0 -0.044 0.06"/><geometry><box size="0.02 0.012 0.06"/></geometry></collision>
  </link>
  <link name="tool"/>

  <joint name="pan" type="revolute">
    <parent link="base"/><child link="turret"/><origin xyz="0 0 0.12"/><axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" velocity="2" effort="60"/>
  </joint>
  <joint name="lift" type="revolute">
    <parent link="turret"/><child link="upper_arm"/><origin xyz="0 0 0.1"/><axis xyz="0 1 0"/>
    <limit lower="-1.9" upper="1.9" velocity="2" effort="60"/>
  </joint>
  <joint name="bend" type="revolute">
    <parent link="upper_arm"/><child link="elbow"/><origin xyz="0 0 0.35"/><axis xyz="0 1 0"/>
    <limit lower="-2.5" upper="2.5" velocity="2.5" effort="30"/>
  </joint>
  <joint name="roll" type="revolute">
    <parent link="elbow"/><child link="forearm"/><origin xyz="0 0 0.1"/><axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" velocity="3" effort="10"/>
  </joint>
  <joint name="pitch" type="revolute">
    <parent link="forearm"/><child link="wrist"/><origin xyz="0 0 0.25"/><axis xyz="0 1 0"/>
    <limit lower="-2" upper="2" velocity="3" effort="10"/>
  </joint>
  <joint name="twist" type="revolute">
    <parent link="wrist"/><child link="hand"/><origin xyz="0 0 0.08"/><axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" velocity="3" effort="5"/>
  </joint>
  <joint name="tool_mount" type="fixed">
    <parent link="hand"/><child link="tool"/><origin xyz="0 0 0.09"/>
  </joint>
</robot>
