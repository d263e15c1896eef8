# Put study.yaml and its volumes in ./data, then:  docker compose up --build --scale worker=4
# Results appear in ./data/results, and the dashboard on http://127.0.0.1:8501.

x-service: &service
  build: .
  user: "${COHORT_USER:-1000:1000}"
  init: true
  volumes:
    - "${COHORT_DATA:-./data}:/data"

x-health: &health
  interval: 5s
  timeout: 5s
  retries: 24

services:
  # Whoever reaches a Dask scheduler can run code on its workers, so its port is never published.
  scheduler:
    <<: *service
    command: dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:8787
    restart: unless-stopped
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8787/health')"]

  worker:
    <<: *service
    command: >-
      dask worker tcp://scheduler:8786 --nworkers 1 --nthreads 1 --memory-limit ${WORKER_MEMORY:-2GiB}
      --no-dashboard --dashboard-address 127.0.0.1:8790
    environment:
      MALLOC_MMAP_MAX_: "0"
      MALLOC_TRIM_THRESHOLD_: "1073741824"
      MALLOC_ARENA_MAX: "1"
      DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE: "False"
    restart: unless-stopped
    depends_on:
      scheduler: {condition: service_healthy}
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8790/health')"]

  evaluate:
    <<: *service
    command: cohort-eval run /data/${STUDY:-study.yaml} --out /data/results --scheduler tcp://scheduler:8786
    restart: "no"
    depends_on:
      worker: {condition: service_healthy}

  # It restarts until there are results. Waiting for `evaluate` to succeed would hide just the runs that
  # need a look: those with a missing case or a failed gate.
  dashboard:
    <<: *service
    command: cohort-eval dashboard /data/results --address 0.0.0.0 --port 8501 --write-reviews
    # Visitors may mark cases, so the port is published on loopback and only these host names are answered.
    environment:
      STREAMLIT_SERVER_ALLOWED_HOSTS: "${DASHBOARD_HOSTS:-localhost 127.0.0.1}"
    restart: unless-stopped
    ports:
      - "127.0.0.1:8501:8501"
    healthcheck:
      <<: *health
      test: [CMD, python, -c, "from urllib.request import urlopen; urlopen('http://127.0.0.1:8501/_stcore/health')"]
