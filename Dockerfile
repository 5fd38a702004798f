# Three images. See docs/deployment.md.
#   docker build -t eigenmap .                             serves on the CPU
#   docker build -t eigenmap-gpu --target gpu .            serves with CUDA
#   docker build -t eigenmap-trainer --target trainer .    fits models, with CUDA if available

FROM python:3.11-slim-bookworm AS base
ENV PATH=/opt/eigenmap/bin:$PATH PYTHONUNBUFFERED=1
# The programs write only to /tmp, so the root file system can be read-only.
RUN useradd --uid 10001 --home-dir /tmp --no-create-home eigenmap \
    && install --directory --owner eigenmap /models

FROM base AS source
ENV PIP_NO_CACHE_DIR=1
WORKDIR /source
RUN python -m venv /opt/eigenmap
COPY . .

FROM source AS cpu-packages
RUN pip install --constraint constraints.txt ".[cpu,serve]"

# CUDA and cuDNN come as wheels, in the versions that this onnxruntime-gpu was built for.
FROM source AS gpu-packages
RUN sed -i "s/^onnxruntime==/onnxruntime-gpu==/" constraints.txt \
    && pip install --constraint constraints.txt ".[gpu,serve]"

FROM source AS trainer-packages
RUN pip install --constraint constraints.txt ".[cpu,train]"

FROM base AS trainer
COPY --from=trainer-packages /opt/eigenmap /opt/eigenmap
ENV NUMBA_CACHE_DIR=/tmp/numba NVIDIA_DRIVER_CAPABILITIES=compute,utility
# GKE mounts the NVIDIA driver here, and does not add it to the loader's cache.
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64
# Otherwise torch compiles some CUDA kernels with Triton, and this image has no C compiler.
ENV TORCH_DISABLE_NATIVE_JIT=1
USER 10001
ENTRYPOINT ["eigenmap"]
CMD ["fit", "--help"]

FROM base AS server
ENV EIGENMAP_MODELS=/models EIGENMAP_HOST=0.0.0.0 EIGENMAP_LOG_FORMAT=json
USER 10001
EXPOSE 3000 8001
ENTRYPOINT ["eigenmap"]
CMD ["serve"]

FROM server AS gpu
COPY --from=gpu-packages /opt/eigenmap /opt/eigenmap
# With `auto`, this image would silently fall back to the CPU when the GPU is missing.
ENV EIGENMAP_DEVICE=cuda NVIDIA_DRIVER_CAPABILITIES=compute,utility
ENV LD_LIBRARY_PATH=/usr/local/nvidia/lib64

FROM server AS cpu
COPY --from=cpu-packages /opt/eigenmap /opt/eigenmap
