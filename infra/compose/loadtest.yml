# Raises the limits that a load test, from one address, would meet. Not for public traffic.
services:
  nginx:
    volumes:
      - ./infra/nginx/container/connect-rate-loadtest.conf:/etc/nginx/container/connect-rate.conf:ro
  gateway:
    env_file: [loadtest/profile.env]
    environment:
      # The limit that the room-limit scenario expects by default.
      MILLRACE_ROOM_LIMIT: "5500"
