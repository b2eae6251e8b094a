import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundleWorkflowCode, DefaultLogger } from '@temporalio/worker';

const root = dirname(dirname(fileURLToPath(import.meta.url)));
const dist = join(root, 'dist');
const tsc = join(dirname(createRequire(import.meta.url).resolve('typescript/package.json')), 'bin/tsc');

rmSync(dist, { recursive: true, force: true });
try {
  execFileSync(process.execPath, [tsc, '-p', join(root, 'tsconfig.build.json')], { stdio: ['ignore', 2, 2] });
} catch {
  process.exit(1);
}
await import('./join-modules.js');
chmodSync(join(dist, 'src/cli/main.js'), 0o755);
await import('./build-console.js');

// Bundling at each start would cost seconds.
const workflowsPath = join(dist, 'workflows/index.js');
const payloadConverterPath = join(dist, 'workflows/payload-converter.js');
const { code } = await bundleWorkflowCode({
  workflowsPath,
  payloadConverterPath,
  // Each workflow would otherwise load its own copy of them. So none may keep state outside its functions.
  preloadModules: [workflowsPath, payloadConverterPath],
  logger: new DefaultLogger('WARN'),
});
writeFileSync(join(dist, 'workflow-bundle.cjs'), withLeanSourceMap(code));

/** The worker parses the map at each start, so it loses the sources' text, and this machine's paths with it. */
function withLeanSourceMap(bundle) {
  return bundle.replace(/(sourceMappingURL=data:application\/json;charset=utf-8;base64,)(\S+)\s*$/, (_, head, data) => {
    const { sourcesContent: _text, ...map } = JSON.parse(Buffer.from(data, 'base64').toString());
    map.sources = map.sources.map((source) => source.replace(root, 'evercrew'));
    return head + Buffer.from(JSON.stringify(map)).toString('base64');
  });
}
