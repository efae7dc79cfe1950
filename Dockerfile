FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
RUN GOARCH=$TARGETARCH make build && mkdir -p /out/var/cache/warmcached

FROM scratch
COPY --from=build /src/bin/warmcached /src/bin/warmctl /usr/bin/
COPY --from=build --chown=65532:65532 /out/var /var
USER 65532:65532
# Variables rather than arguments, so that a user's own flags add to them. The
# file is in a volume because a container's /dev/shm is small, and goes with it.
ENV WARMCACHED_LISTEN=* \
    WARMCACHED_MEMORY_FILE=/var/cache/warmcached/cache
# The image has no /tmp for warmctl's scratch files.
ENV TMPDIR=/var/cache/warmcached
VOLUME /var/cache/warmcached
EXPOSE 11211
ENTRYPOINT ["/usr/bin/warmcached"]
