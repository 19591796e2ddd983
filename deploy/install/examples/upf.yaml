# A UPF that needs no interface of its own: GTP-U uses a socket, and N6 is a tap device to this
# host. weft-upf(5) describes the faster ports.
n4: {address: 127.0.0.7}
ports:
  - {name: access, driver: socket, address: 127.0.0.7, carries: [n3, n9, n19, n4u]}
  - {name: host, driver: tap, device: weft0, host_address: 10.45.0.1/16, carries: [n6]}
networks:
  - {name: internet, port: host, default: true}
