# From the repository's root: docker build --file deploy/Dockerfile --tag throng:0.2.0 .

FROM rust:1.100-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked --bin throng \
    && install --strip target/release/throng /usr/local/bin/throng

FROM debian:bookworm-slim
# The certificates are for object stores, and curl is for health checks.
# Debian drops a package's old version when it patches it, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --user-group --no-create-home throng \
    && install --directory --owner throng --group throng /data \
    && install --directory --mode 1777 /work /tls /authority
COPY --from=build /usr/local/bin/throng /usr/local/bin/throng
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /data
EXPOSE 50050 50051
ENTRYPOINT ["throng"]
CMD ["--help"]
