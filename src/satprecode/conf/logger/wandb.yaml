wandb: true
project: satprecode
entity: null
group: null
name: null  # null is the run folder's name
tags: []
mode: null  # online, offline or disabled; null is online if there is an API key
