# ShuffleNet V2 on little air: the server chooses groups and rates, and a value takes two bits.
version: 1
extends: cifar10

link: [ideal, digital]
profile: adaptive
users: 4
device_snr_db: 6
value_bits: 2
rotate: true
