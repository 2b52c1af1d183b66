# A web server that is reachable only through the tunnel, at http://127.0.0.1:1080.
# In real use the server and the client are on different machines: publish the server's port 9000, and give
# that address to the client's --remote. docs/deployment.md shows how to make the image and tunnel.key.

x-tunnel: &tunnel
  image: localhost/tunnel
  secrets: [tunnel_key]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges"]
  restart: unless-stopped
  # Longer than --drain-timeout. The default of 10s would kill a drain.
  stop_grace_period: 40s

services:
  server:
    <<: *tunnel
    command: [server, --listen, "9000", --forward, "target:8080"]
    networks: [outside, inside]
    # For the members of: docker compose exec server tunnel invite NAME --remote HOST:9000
    volumes: ["state:/var/lib/tunnel"]

  client:
    <<: *tunnel
    # A bare port would be the container's own loopback, which a published port does not reach.
    command: [client, --remote, "server:9000", --listen, "0.0.0.0:1080"]
    ports: ["127.0.0.1:1080:1080"]
    networks: [outside]

  # Stands for your own service. It borrows the image for its Node, so that there is nothing more to pull.
  target:
    image: localhost/tunnel
    entrypoint: [node, --eval]
    command:
      - |
        http.createServer((_, response) => response.end("hello through the tunnel\n")).listen(8080);
        process.on("SIGTERM", () => process.exit());
    healthcheck:
      disable: true
    read_only: true
    networks: [inside]

networks:
  outside: {}
  inside: {}

volumes:
  state: {}

secrets:
  tunnel_key:
    file: ./tunnel.key
