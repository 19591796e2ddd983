upfs:
  # Every address behind the name is a UPF.
  - {name: upf, n4: upf-n4, discover: true}
# A UPF that was scaled away does not come back, so move its sessions soon.
upf_failover: 5s
dnns:
  - {name: factory, pools: [10.50.0.0/24]}
groups:
  - name: factory
    dnn: factory
    n6: {enabled: true}
    members: [msisdn-15550000001, msisdn-15550000002, msisdn-15550000003, msisdn-15550000004]
