# Replay a recording into the service, and print what a device would receive:
#
#   MODEL=/path/to/model.bci RECORDING=/path/to/run.edf docker compose -f docker/compose.yaml up
#
# Those three share one network namespace that has only loopback, so LSL and ZeroMQ stay inside it.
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
  # Models and recordings are private to their owner, who is not the image's user. This step alone
  # runs as root, to give that user a copy of each. The recording keeps its path, and so its
  # extension, which tells its format.
  inputs:
    <<: *common
    user: "0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    healthcheck:
      disable: true
    entrypoint: [sh, -ec]
    command:
      - |
        rm -rf /input/*
        install -o 10001 -m 400 /given/model /input/model.bci
        install -o 10001 -m 400 -D /given/recording "/input/recording$$RECORDING"
    environment:
      RECORDING: ${RECORDING:?give the recording's absolute path}
    volumes:
      - ${MODEL:?give the model's absolute path}:/given/model:ro
      - ${RECORDING}:/given/recording:ro
      - input:/input

  service:
    <<: *common
    build:
      context: ..
      dockerfile: docker/Dockerfile
    # For a real amplifier on this machine, use `host` and leave the replay out.
    network_mode: none
    depends_on:
      inputs:
        condition: service_completed_successfully
    command: [run, --model, /input/model.bci]
    volumes:
      - input:/input:ro
      - data:/data

  subscriber:
    <<: *client
    command: [listen]

  replay:
    <<: *client
    command: [replay, "/input/recording${RECORDING}"]
    volumes:
      - input:/input:ro

volumes:
  data:
  input:
