# Debian, not Alpine: Temporal's worker is a native module that needs glibc.
FROM node:22-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM node:22-bookworm-slim
# The worker checks a TLS server against the system's certificates, not Node's.
RUN apt-get update \
  && apt-get install --yes --no-install-recommends ca-certificates \
  && rm -rf /var/lib/apt/lists/* \
  && install --directory --owner node --group node --mode 700 /data
WORKDIR /app
COPY --from=build /app ./
ENV NODE_ENV=production EVERCREW_DATA=/data
USER node
EXPOSE 7700
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:7700/healthz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
CMD ["node", "dist/src/cli/main.js", "serve", "examples/assistant.ts", "--host", "0.0.0.0"]
