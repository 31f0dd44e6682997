# Replay a recording into the service, and print what a device would receive:
#
#   MODEL=/path/to/model.bci RECORDING=/path/to/run.edf docker compose -f docker/compose.yaml up
#
# All three share one network namespace that has only loopback, so LSL and ZeroMQ stay inside it.
x-common: &common
  image: bci-stream
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-client: &client
  <<: *common
  network_mode: service:service
  depends_on:
    service:
      condition: service_healthy
  healthcheck:
    disable: true

services:
  service:
    <<: *common
    build:
      context: ..
      dockerfile: docker/Dockerfile
    # For a real amplifier on this machine, use `host` and leave the replay out.
    network_mode: none
    command: [run, --model, /input/model.bci]
    volumes:
      - ${MODEL:?give the model's absolute path}:/input/model.bci:ro
      - data:/data

  subscriber:
    <<: *client
    command: [listen]

  replay:
    <<: *client
    # The file keeps its path, and so its extension, which tells its format.
    command: [replay, "${RECORDING:?give the recording's absolute path}"]
    volumes:
      - ${RECORDING}:${RECORDING}:ro

volumes:
  data:
