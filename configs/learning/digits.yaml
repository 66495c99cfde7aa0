# Handwritten digits of 8 by 8 pixels, which scikit-learn ships: nothing to download.
# This file lists every training setting. docs/learning.md has those of the links.
version: 1

dataset: digits             # digits, mnist or cifar10; the last two need `data`, their folder
model: mlp                  # mlp, shufflenet-0.5x or shufflenet-1x
split: paper                # who holds which images; docs/own-parts.md adds data sets, models and splits
devices: 40                 # that share the training images
participants: auto          # devices drawn for each round; auto is as many as `users`
rounds: 20
local_epochs: 5             # a participant's passes over its images, each round
batch_size: 12
learning_rate: 0.05
learning_rate_decay: 1      # the rate is multiplied by this after each round
momentum: 0.9               # starts from rest in each round
weight_decay: 0
send: update                # update: the change from the round's model; model: the weights

# These may be lists, as may `device_snr_db`, `sum_ber`, `value_bits`, `rotate`,
# `error_feedback`, `quantizer` and `private`. Every combination is a run.
link: digital
snr_db: 12
seed: 0
