FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION
RUN make build VERSION="$VERSION" && mkdir -p /empty/data

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/nandad /usr/bin/nandad
COPY --from=build /src/LICENSE /usr/share/doc/nandad/LICENSE
COPY --from=build --chown=65532:65532 /empty/data /var/lib/nandad
# import spools its input here.
COPY --from=build --chown=65532:65532 /empty/data /tmp
USER 65532:65532
ENV NANDAD_DATA=/var/lib/nandad
VOLUME /var/lib/nandad
EXPOSE 5300/udp 5300/tcp 8443/tcp
ENTRYPOINT ["/usr/bin/nandad"]
CMD ["serve", "--dns", "0.0.0.0:5300", "--https", "0.0.0.0:8443"]
