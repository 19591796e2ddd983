# For `smfctl apply -f`. See weft-network(5).
upfs:
  - {name: upf-a, n4: 127.0.0.7}
dnns:
  - {name: internet, pools: [10.45.0.0/16]}
  - {name: factory, pools: [10.50.0.0/24]}
groups:
  - {name: factory, dnn: factory, members: [msisdn-15550000001, msisdn-15550000002]}
