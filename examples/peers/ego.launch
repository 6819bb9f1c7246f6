<!-- EGO-Planner's two nodes. Their parameters come from the profile. -->
<launch>
  <node pkg="ego_planner" type="ego_planner_node" name="ego_planner_node" output="screen"/>
  <node pkg="ego_planner" type="traj_server" name="traj_server" output="screen"/>
</launch>
