# Any glibc image that has node and npm will do.
ARG BASE=node:24-slim

FROM ${BASE} AS build
WORKDIR /app
COPY package.json package-lock.json ./
# The prepare script would compile sources that are not here yet, and no dependency needs a script.
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts/bundle.js scripts/
COPY scripts/lib scripts/lib
COPY src src
# For `tunnel version --verbose`, since .git does not reach the build.
ARG SOURCE_COMMIT
RUN npm run build

FROM ${BASE} AS dependencies
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund \
 && find node_modules/sodium-native/prebuilds -mindepth 1 -maxdepth 1 \
      ! -name "linux-$(node --print process.arch)" -exec rm -r {} +

FROM ${BASE}
WORKDIR /app
COPY --from=dependencies /app/node_modules node_modules
COPY package.json LICENSE ./
COPY bin bin
COPY --from=build /app/dist dist
# The checkout's modes depend on its umask, and the user below owns none of these files.
# The first run saves the compile cache, which that user could not write.
RUN chmod -R a+rX bin package.json LICENSE \
 && chmod a+x bin/tunnel.js \
 && ln -s /app/bin/tunnel.js /usr/local/bin/tunnel \
 && install --directory --owner 1000 --group 1000 --mode 700 /var/lib/tunnel \
 && tunnel --version

# A number, so that Kubernetes can verify runAsNonRoot. It is the base image's user "node".
USER 1000:1000

# The add-on is optional, so without this check a broken one would only make the image slow.
RUN node --input-type=module --eval \
      'import { requireCipher } from "/app/dist/api/launch.js"; await requireCipher("native");'

# With a key file named, a container that was given no key stops, and does not make one that nobody else has.
# A server that invites members needs a volume at its state folder.
ENV TUNNEL_KEY_FILE=/run/secrets/tunnel_key \
    TUNNEL_STATE_DIR=/var/lib/tunnel \
    TUNNEL_ADMIN=127.0.0.1:9090

HEALTHCHECK --interval=30s --timeout=10s --start-period=10s CMD ["tunnel", "status"]
ENTRYPOINT ["tunnel"]
CMD ["--help"]
