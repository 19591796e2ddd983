# A stand-in gNB with two UEs, for an SMF and a UPF on the same host. See ransim(1).
address: 127.0.0.1
ues:
  - {name: ue1, supi: imsi-001010000000001, gpsi: msisdn-15550000001, dnn: factory}
  - {name: ue2, supi: imsi-001010000000002, gpsi: msisdn-15550000002, dnn: factory}
