FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
# The sources come without .git, so `make image` passes their commit.
ARG COMMIT
RUN GOARCH=$TARGETARCH make build
# Some charts give `memcached` as the command, and each picks its own user.
RUN mkdir -p /out/usr/bin /out/var/cache \
    && cp bin/warmcached bin/warmctl /out/usr/bin \
    && ln -s warmcached /out/usr/bin/memcached \
    && mkdir -m 1777 /out/var/cache/warmcached

FROM scratch
COPY --from=build /out/ /
USER 65532:65532
# Variables rather than arguments, so that a user's own flags add to them or replace them.
# The saved cache has a folder of its own, since the volume may hold other files.
ENV WARMCACHED_LISTEN=* WARMCACHED_PERSIST=/var/cache/warmcached/saved
# The record of which save is the newest: see docs/how-it-works.md.
ENV STATE_DIRECTORY=/var/cache/warmcached/state
# The image has no /tmp for warmctl's scratch files.
ENV PATH=/usr/bin TMPDIR=/var/cache/warmcached
VOLUME /var/cache/warmcached
EXPOSE 11211
ENTRYPOINT ["/usr/bin/warmcached"]
