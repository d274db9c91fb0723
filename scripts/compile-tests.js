// Bundles each test file, with the source that it imports, into build/ for `npm test`.
// Each file runs in a process of its own, where a TypeScript loader would cost more than many of the tests.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import process from 'node:process';
import { pathToFileURL } from 'node:url';
import { build, transform } from 'esbuild';

const OUT = 'build';

/** `import.meta.url` goes on naming the file that it was written in. */
const keepSourceUrls = {
  name: 'keep-source-urls',
  setup(bundler) {
    bundler.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      const source = readFileSync(path, 'utf8');
      if (!source.includes('import.meta.url')) return undefined;
      const define = { 'import.meta.url': JSON.stringify(pathToFileURL(path)) };
      const { code } = await transform(source, {
        loader: 'ts',
        define,
        sourcemap: 'inline',
        sourcefile: path,
      });
      return { contents: code };
    });
  },
};

/** Gives the tests a client of a store that another process owns. */
const asClient = {
  name: 'as-client',
  setup(bundler) {
    const path = resolve('test/sharing/open-as-client.ts');
    bundler.initialOptions.define = { 'process.env.TEST_AS_CLIENT': '"1"' };
    bundler.onResolve({ filter: /^shardkeep$/ }, ({ importer }) =>
      importer === path ? undefined : { path },
    );
  },
};

function compile(files, outdir, ...plugins) {
  return build({
    entryPoints: files,
    outbase: 'test',
    outdir,
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    target: `node${process.versions.node}`,
    sourcemap: true,
    sourcesContent: false,
    plugins: [keepSourceUrls, ...plugins],
  });
}

const tests = readdirSync('test', { recursive: true })
  .filter((name) => name.endsWith('.test.ts'))
  .map((name) => join('test', name));

rmSync(OUT, { recursive: true, force: true });
await compile(tests, OUT);
if (process.env.TEST_ALL === '1') {
  const ofPublicCalls = tests.filter((file) => dirname(file) === join('test', 'main'));
  await compile(ofPublicCalls, join(OUT, 'as-client'), asClient);
}
