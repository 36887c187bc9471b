# A hub, three nodes, and a PostgreSQL and a MariaDB server of members. docker/cluster sets the variables.
# Addresses are fixed, so a container that was restarted or cut off comes back where its peers expect it.

x-container: &container
  stop_grace_period: 2m
  extra_hosts:
    - hub:${SUBNET}.10
    - node1:${SUBNET}.11
    - node2:${SUBNET}.12
    - node3:${SUBNET}.13
    - postgres:${SUBNET}.21
    - mariadb:${SUBNET}.22
  # A server that is sending to a peer that has vanished gives up after 25 seconds, not 15 minutes.
  sysctls:
    net.ipv4.tcp_retries2: 6

x-muster: &muster
  <<: *container
  image: ${MUSTER_IMAGE}
  environment:
    POSTGRES_PASSWORD: ${PASSWORD}

services:
  hub:
    <<: *muster
    container_name: ${CLUSTER}-hub
    networks: { fleet: { ipv4_address: "${SUBNET}.10" } }
  node1:
    <<: *muster
    container_name: ${CLUSTER}-node1
    networks: { fleet: { ipv4_address: "${SUBNET}.11" } }
  node2:
    <<: *muster
    container_name: ${CLUSTER}-node2
    networks: { fleet: { ipv4_address: "${SUBNET}.12" } }
  node3:
    <<: *muster
    container_name: ${CLUSTER}-node3
    networks: { fleet: { ipv4_address: "${SUBNET}.13" } }
  postgres:
    <<: *muster
    image: ${POSTGRES_IMAGE}
    container_name: ${CLUSTER}-postgres
    networks: { fleet: { ipv4_address: "${SUBNET}.21" } }
  mariadb:
    <<: *container
    image: ${MARIADB_IMAGE}
    container_name: ${CLUSTER}-mariadb
    # Unlike PostgreSQL, it lets no session ask for these.
    command: mariadbd --tcp-keepalive-time=10 --tcp-keepalive-interval=5 --tcp-keepalive-probes=3
    environment:
      MARIADB_ALLOW_EMPTY_ROOT_PASSWORD: 1
      MARIADB_ROOT_HOST: localhost
    networks: { fleet: { ipv4_address: "${SUBNET}.22" } }

networks:
  fleet:
    name: ${CLUSTER}
    internal: true
    ipam:
      config:
        - subnet: ${SUBNET}.0/24
