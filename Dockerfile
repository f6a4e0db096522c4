# swanbed with the virtual clock's kernel, for an ordinary user with no privileges:
#
#   docker build -t swanbed .
#   docker run --rm --user "$(id -u):$(id -g)" -v "$PWD:/work" swanbed run smoke
ARG BASE=docker.io/library/debian:13-slim

FROM ${BASE} AS installed
COPY . /opt/swanbed
# tini passes signals on, and reaps the processes that a run leaves to the first one.
RUN export PIP_NO_CACHE_DIR=1 \
    && bash /opt/swanbed/scripts/setup sweep \
    && apt-get install -y --no-install-recommends tini \
    && rm -rf /var/lib/apt/lists/* \
    && /opt/swanbed/.venv/bin/python -m compileall -q -x '/\.venv/' /opt/swanbed \
    && useradd --uid 1000 --user-group --create-home --shell /bin/bash swanbed
ENV HOME=/home/swanbed PATH=/opt/swanbed/.venv/bin:$PATH LANG=C.UTF-8

# The compiler stays in this stage. Only x86-64 has a virtual clock.
FROM installed AS kernel
RUN mkdir -p "$HOME/.cache/swanbed" \
    && if [ "$(uname -m)" = x86_64 ]; then bash /opt/swanbed/scripts/swanbed kernel; fi \
    && rm -f "$HOME/.cache/swanbed/lock"

FROM installed AS ready
COPY --from=kernel /home/swanbed/.cache/swanbed /home/swanbed/.cache/swanbed
# --user may name anyone.
RUN mkdir /work && chmod 1777 /work "$HOME" "$HOME/.cache" "$HOME/.cache/swanbed"
WORKDIR /work

# For .devcontainer/, where swanbed runs from the checkout.
FROM ready AS dev
RUN apt-get update \
    && apt-get install -y --no-install-recommends git openssh-client \
    && rm -rf /var/lib/apt/lists/*
ENV SWANBED_VENV=/home/swanbed/venv PATH=/home/swanbed/venv/bin:$PATH
USER swanbed

FROM ready
USER swanbed
ENTRYPOINT ["tini", "--", "swanbed"]
CMD ["--help"]
