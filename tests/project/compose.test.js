// These tests need no Docker engine, and so cannot show that the stack runs.
import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { acquire, cliFolderIn, newOptions, occupy, withClient } from '../runtime/embedded/helpers.js';

const run = promisify(execFile);
const inRepo = (path) => join(import.meta.dirname, '../..', path);
const read = (path) => readFileSync(inRepo(path), 'utf8');

const { services, volumes } = parse(read('docker-compose.yml'), { merge: true });
const { 'evercrew-1': evercrew, 'evercrew-2': twin } = services;
const all = Object.values(services);
const mountsOf = (service) => (service.volumes ?? []).map((mount) => mount.split(':'));

const dockerfile = read('Dockerfile')
  .replaceAll(/\\\r?\n/g, '')
  .split(/\r?\n/);
const instructions = (name) =>
  dockerfile.filter((line) => line.startsWith(`${name} `)).map((line) => line.slice(name.length + 1));

function awaitedBy(name) {
  return Object.keys(services[name].depends_on ?? {}).flatMap((other) => [other, ...awaitedBy(other)]);
}

describe('docker-compose.yml', () => {
  test('evercrew starts last, and every wait is for something that can happen', () => {
    expect(awaitedBy('evercrew-1')).toEqual(['temporal-namespace', 'temporal', 'temporal-schema', 'postgres']);
    for (const [name, { condition }] of all.flatMap((service) => Object.entries(service.depends_on ?? {}))) {
      expect(condition, name).toBe(services[name].restart ? 'service_healthy' : 'service_completed_successfully');
    }
    for (const { image, healthcheck } of all.filter((service) => service.image && service.restart)) {
      expect(healthcheck, image).toHaveProperty('test');
    }
  });

  test('the replicas differ only in their port', () => {
    expect({ ...twin, ports: evercrew.ports }).toEqual(evercrew);
    const defaults = all.flatMap((service) => service.ports ?? []).map((port) => /:-(\d+)/.exec(port)[1]);
    expect(defaults).toEqual(['7233', '8233', '7700', '7701']);
  });

  test('services agree on addresses, the namespace, the login and the version', () => {
    const { postgres, temporal, 'temporal-schema': schema, 'temporal-ui': ui } = services;
    const namespace = services['temporal-namespace'];
    const { POSTGRES_DB, POSTGRES_USER, POSTGRES_PASSWORD } = postgres.environment;
    expect(evercrew.environment).toMatchObject({
      EVERCREW_DATABASE_URL: `postgres://${POSTGRES_USER}@postgres:5432/${POSTGRES_DB}`,
      PGPASSWORD: POSTGRES_PASSWORD,
    });
    expect(schema.environment).toMatchObject({
      SQL_HOST: 'postgres',
      SQL_USER: POSTGRES_USER,
      SQL_PASSWORD: POSTGRES_PASSWORD,
    });
    expect(temporal.environment).toMatchObject({
      POSTGRES_SEEDS: 'postgres',
      POSTGRES_USER,
      POSTGRES_PWD: POSTGRES_PASSWORD,
    });
    for (const { environment } of [namespace, ui, evercrew]) expect(environment.TEMPORAL_ADDRESS).toBe('temporal:7233');
    expect(evercrew.environment.TEMPORAL_NAMESPACE).toBe(namespace.environment.TEMPORAL_NAMESPACE);
    expect(`${evercrew.environment.EVERCREW_TEMPORAL_UI}:8080`).toBe(`http://${ui.ports[0]}`);
    expect(schema.image.split(':')[1]).toBe(temporal.image.split(':')[1]);
  });

  test('every mount is a declared volume or a file that exists, at the path its service uses', () => {
    for (const service of all) {
      for (const [source, target, mode] of mountsOf(service)) {
        if (source in volumes) continue;
        expect([existsSync(inRepo(source)), mode], source).toEqual([true, 'ro']);
        expect([...(service.entrypoint ?? []), ...Object.values(service.environment)]).toContain(target);
      }
    }
    expect(mountsOf(services.postgres)).toEqual([['postgres-data', '/var/lib/postgresql/data']]);
    expect(Object.keys(volumes)).toEqual(['postgres-data']);
  });

  test('ports are published on loopback only, and no secret has a default', () => {
    expect(services.postgres.ports).toBeUndefined();
    for (const port of all.flatMap((service) => service.ports ?? [])) expect(port).toMatch(/^127\.0\.0\.1:/);
    for (const [name, value] of all.flatMap((service) => Object.entries(service.environment))) {
      if (/PASSWORD|PWD|TOKEN/.test(name)) expect(value, name).toMatch(/^\$\{\w+:\?.+\}$/);
      if (/KEY/.test(name)) expect(value, name).toMatch(/^\$\{\w+:-\}$/);
    }
  });

  test('every variable that it reads is documented', () => {
    for (const [, name] of read('docker-compose.yml').matchAll(/\$\{(\w+)/g)) {
      expect(read('docs/operations/docker.md')).toContain(`\`${name}\``);
    }
  });
});

describe('the Dockerfile', () => {
  const context = read('.dockerignore').match(/(?<=^!)\S+/gm);

  test('what it builds from and serves is let into the context', () => {
    const copied = instructions('COPY')
      .filter((line) => !line.startsWith('--from'))
      .flatMap((line) => line.split(' ').slice(0, -1))
      .filter((path) => path !== '.');
    const [, command, , agent] = JSON.parse(instructions('CMD').at(-1));
    expect(command).toBe(JSON.parse(read('package.json')).bin.evercrew);
    for (const path of [...copied, agent, 'scripts/build.js', 'tsconfig.json', 'tsconfig.build.json']) {
      expect(existsSync(inRepo(path)), path).toBe(true);
      expect(context).toContain(path.split('/')[0]);
    }
    expect(context).toEqual(expect.arrayContaining(JSON.parse(read('tsconfig.build.json')).include));
  });

  test('it runs on glibc, not as root, and checks the port that is published', () => {
    for (const image of instructions('FROM')) expect(image).toMatch(/^node:\d+-bookworm-slim/);
    expect(instructions('USER')).toEqual(['node']);
    const port = evercrew.ports[0].split(':').at(-1);
    expect(instructions('HEALTHCHECK')).toEqual([expect.stringContaining(`:${port}/healthz`)]);
  });
});

describe('docker/', () => {
  test.each(readdirSync(inRepo('docker')).filter((name) => name.endsWith('.sh')))('%s parses', async (name) => {
    expect(await run('sh', ['-n', inRepo(`docker/${name}`)])).toEqual({ stdout: '', stderr: '' });
  });

  test('each dynamic setting is a list of values', () => {
    for (const values of Object.values(parse(read('docker/dynamic-config.yaml')))) {
      expect(values).toEqual([{ value: expect.anything() }]);
    }
  });

  function prepareNamespace({ cacheDir }, env) {
    const PATH = `${cliFolderIn(cacheDir)}:${process.env.PATH}`;
    return run('sh', [inRepo('docker/prepare-namespace.sh')], {
      env: { PATH, HOME: dirname(cacheDir), TEMPORAL_NAMESPACE: 'crew', ...env },
    });
  }

  test('the namespace is created with 30 days of retention, and a second run keeps it', async () => {
    const options = await newOptions();
    const { address } = await acquire(options);
    const prepare = async () => {
      await prepareNamespace(options, { TEMPORAL_ADDRESS: address });
      const { namespaceInfo, config } = await withClient(address, ({ workflowService }) =>
        workflowService.describeNamespace({ namespace: 'crew' }),
      );
      return { id: namespaceInfo.id, days: Number(config.workflowExecutionRetentionTtl.seconds) / 86_400 };
    };
    const first = await prepare();
    expect(first.days).toBe(30);
    expect(await prepare()).toEqual(first);
  });

  test('with no Temporal at the address, the namespace script gives up and says why', async () => {
    const address = `127.0.0.1:${(await occupy()).address().port}`;
    await expect(
      prepareNamespace(await newOptions(), { TEMPORAL_ADDRESS: address, MAX_ATTEMPTS: '2' }),
    ).rejects.toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/Could not prepare namespace crew at .*\n.*failed connecting/),
    });
  });
});
