# Survey and map, plan, fly, score.
name: plan
