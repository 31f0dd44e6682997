# From the top of the checkout: docker build -f docker/Dockerfile -t bci-stream .
# BASE needs Python 3.11 or later, with venv.
ARG BASE=python:3.12-slim

FROM ${BASE} AS build
COPY pyproject.toml README.md LICENSE /source/
COPY bci_stream /source/bci_stream
RUN python3 -m venv /opt/bci-stream \
    && /opt/bci-stream/bin/pip install --no-cache-dir "/source[metrics]" \
    && /opt/bci-stream/bin/pip uninstall --yes pip \
    && find /opt/bci-stream -type d -name tests -prune -exec rm -r {} +

FROM ${BASE}
COPY --from=build /opt/bci-stream /opt/bci-stream
RUN useradd --uid 10001 --create-home --home-dir /data bci-stream
USER 10001
WORKDIR /data
ENV PATH=/opt/bci-stream/bin:$PATH
# Healthy while the processing loop beats, with or without an amplifier.
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s CMD ["bci-stream", "health", "--alive"]
ENTRYPOINT ["bci-stream"]
CMD ["demo"]
