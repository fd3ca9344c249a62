# Arguments of lightning.Trainer. Add others as +trainer.NAME=VALUE.
accelerator: cpu
devices: 1
num_nodes: 1
strategy: auto
max_steps: 1000
gradient_clip_val: 1.0
log_every_n_steps: 50
