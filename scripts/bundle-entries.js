// Replaces the main entry and the threads' entries in the output of tsc with one file each.
// Every thread of every store loads its code anew, and loading it module by module is half the cost of an `open`.
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import process from 'node:process';
import { build } from 'esbuild';
import { bundleOptions, DIST, specifier, writeLicenses } from './bundling.js';
import { enclose } from './enclose.js';

const ENTRIES = ['index.js', 'workers/shard-thread.js', 'workers/job-thread.js', 'sharing/keeper-thread.js'];
/** Plain JavaScript that each thread needs at once. Piscina and the addons find files beside their own. */
const INLINED = ['comlink', 'msgpackr', 'p-queue', 'sorted-btree'];

/** `import.meta.url` goes on naming the module that it was written in, so paths relative to it still hold. */
function keepModuleUrls(entry) {
  return {
    name: 'keep-module-urls',
    setup(bundler) {
      bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
        const source = readFileSync(path, 'utf8');
        if (!source.includes('import.meta.url')) return undefined;
        // A user's bundler would take `new URL(path, import.meta.url)` for an asset to copy.
        const url = `new URL('${specifier(dirname(entry), path)}', String(import.meta.url)).href`;
        return { contents: source.replaceAll('import.meta.url', url) };
      });
    },
  };
}

async function bundleInPlace(entry) {
  const result = await build({
    ...bundleOptions(INLINED),
    entryPoints: [entry],
    outfile: entry,
    allowOverwrite: true,
    write: false,
    format: 'esm',
    plugins: [keepModuleUrls(entry)],
  });
  writeFileSync(entry, enclose(result.outputFiles[0].text));
  return result;
}

const results = await Promise.all(ENTRIES.map((entry) => bundleInPlace(join(DIST, entry))));
writeLicenses(
  DIST,
  results.flatMap(({ metafile }) => Object.keys(metafile.inputs)),
);
// esbuild has printed them.
if (results.some(({ warnings }) => warnings.length > 0)) process.exitCode = 1;
