upfs:
  - {name: upf-a, n4: 10.200.0.11}
  - {name: upf-b, n4: 10.200.0.12}
dnns:
  - {name: internet, pools: [10.45.0.0/16]}
  # Two LANs with the same addresses.
  - {name: factory, pools: [10.50.0.0/24]}
  - {name: office, pools: [10.50.0.0/24]}
groups:
  - name: factory
    dnn: factory
    members: [msisdn-15550000001, msisdn-15550000002, msisdn-15550000003, msisdn-15550000007]
  - name: office
    dnn: office
    members: [msisdn-15550000004, msisdn-15550000005]
