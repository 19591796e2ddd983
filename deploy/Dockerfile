# One image for every service of compose.yaml. The base must be Debian 12.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS build
COPY deploy/packages /src/deploy/packages
RUN /src/deploy/packages build
COPY . /src
# Lists the packages whose libraries the programs link, for the next stage.
RUN cmake -S /src -B /build -G Ninja -DWEFT_TESTS=OFF \
    && cmake --build /build --parallel "$(nproc)" \
    && cmake --install /build --prefix /out --strip \
    && objdump -p /out/bin/* | awk '$1 == "NEEDED" {print "*/" $2}' | sort -u \
       | xargs dpkg -S | cut -d: -f1 | sort -u >/libraries

FROM ${BASE}
COPY --from=build /libraries /tmp/libraries
RUN apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive xargs -a /tmp/libraries \
       apt-get install -qq -y --no-install-recommends \
       librte-mempool-ring23 librte-net-af-packet23 librte-net-af-xdp23 librte-net-tap23 \
       redis-server iproute2 iputils-ping iperf3 >/dev/null \
    && rm -rf /var/lib/apt/lists/* /tmp/libraries \
    && useradd --system --user-group weft \
    && install -d -o weft -g weft -m 750 /keys/set /keys/client /data
COPY --from=build /out /usr/local
COPY deploy/container/start /usr/local/bin/weft-start
COPY deploy/container/*.yaml /etc/weft/
USER weft
ENTRYPOINT ["weft-start"]
