# `source` is a build context that holds the source of mdsq; compose.yaml sets it.
FROM python:3.13-slim
WORKDIR /src
COPY --from=source pyproject.toml constraints.txt hatch_build.py README.md ./
COPY --from=source codes codes
COPY --from=source schedulers schedulers
COPY --from=source emulator emulator
COPY --from=source configs configs
# Without a C compiler the engine would run interpreted.
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
RUN pip install --no-cache-dir --constraint constraints.txt .
USER nobody
EXPOSE 9000
ENTRYPOINT ["mdsq"]
# Needs MDSQ_TOKEN in the environment, or --no-auth.
CMD ["serve", "--host", "0.0.0.0"]
