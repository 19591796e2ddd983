# One SMF with a Redis of its own, for a UPF on the same host. See weft-smf(5).
n4: {address: 127.0.0.1}

# In a set, give each SMF its own address, and all the same store and keys:
#   n4: {address: 10.200.0.1}
#   api: tcp://10.200.0.1:7701
#   keys: /etc/weft/smf.keys
#   store: redis://:password@10.200.0.101:6379
