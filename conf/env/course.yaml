# A course of suite=standard, by its env.track, env.level and env.layout.
defaults: [course_schema, _self_]
name: course
