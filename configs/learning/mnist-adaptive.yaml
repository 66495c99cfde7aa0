# MNIST on little air: the server chooses groups and rates, and a value takes one bit.
version: 1
extends: mnist

link: [ideal, digital]
profile: adaptive
users: 4
device_snr_db: 6
value_bits: 1
rotate: true
seed: [0, 1, 2]
