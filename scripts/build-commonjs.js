// Makes dist/cjs from the output of tsc, for Jest and for the Node versions that cannot `require` an ES module.
// Only the facade is converted: the threads always run the ES modules in dist/workers.
import { cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join, relative, resolve } from 'node:path';
import process from 'node:process';
import { build } from 'esbuild';

const DIST = resolve('dist');
const OUT = join(DIST, 'cjs');
/** Published only as ES modules, so they are copied into the bundle. */
const INLINED = ['p-queue'];

const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const entries = Object.values(manifest.exports)
  .filter((entry) => entry.require !== undefined)
  .map((entry) => ({ in: resolve(entry.import.default), out: basename(entry.require.default, '.js') }));

function specifier(from, to) {
  return `./${relative(from, to).replaceAll('\\', '/')}`;
}

/** An adapter requires the main entry, and does not get a copy of it. */
const shareEntries = {
  name: 'share-entries',
  setup(bundler) {
    bundler.onResolve({ filter: /^\./ }, ({ path, resolveDir, kind }) => {
      const entry = entries.find((entry) => entry.in === resolve(resolveDir, path));
      return entry && kind !== 'entry-point' ? { path: `./${entry.out}.js`, external: true } : undefined;
    });
  },
};

/** `import.meta.url` goes on naming the ES module that it was written in, so paths relative to it still hold. */
const keepModuleUrls = {
  name: 'keep-module-urls',
  setup(bundler) {
    bundler.onLoad({ filter: /\.js$/ }, ({ path }) => {
      const url = `new URL('${specifier(OUT, path)}', urlOfBundle(__filename)).href`;
      const source = readFileSync(path, 'utf8');
      if (!source.includes('import.meta.url')) return undefined;
      const preamble = "import { pathToFileURL as urlOfBundle } from 'node:url';\n";
      return { contents: preamble + source.replaceAll('import.meta.url', url) };
    });
  },
};

/** Both module systems share one set of declarations, since two copies of a class would be different types. */
function writeDeclarations() {
  for (const file of readdirSync(DIST, { recursive: true })) {
    if (file.endsWith('.d.ts') && !/^(cjs|workers)\b/.test(file))
      cpSync(join(DIST, file), join(OUT, 'types', file));
  }
  for (const entry of entries) {
    const declaration = `export * from '${specifier(OUT, join(OUT, 'types', relative(DIST, entry.in)))}';\n`;
    for (const extension of ['d.ts', 'd.mts'])
      writeFileSync(join(OUT, `${entry.out}.${extension}`), declaration);
  }
}

function writeLicenses(inputs) {
  const packages = new Set(
    inputs.flatMap((input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []),
  );
  const notices = [...packages].sort().map((directory) => {
    const license = readdirSync(directory).find((name) => /^licen[sc]e/i.test(name));
    return `${basename(directory)}\n\n${readFileSync(join(directory, license), 'utf8')}`;
  });
  writeFileSync(join(OUT, 'BUNDLED-LICENSES.txt'), notices.join('\n\n'));
}

rmSync(OUT, { recursive: true, force: true });
const { metafile, warnings } = await build({
  entryPoints: entries,
  outdir: OUT,
  bundle: true,
  format: 'cjs',
  platform: 'node',
  target: 'node20.15',
  external: Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies }).filter(
    (name) => !INLINED.includes(name),
  ),
  plugins: [shareEntries, keepModuleUrls],
  metafile: true,
});
writeFileSync(join(OUT, 'package.json'), '{ "type": "commonjs" }\n');
writeDeclarations();
writeLicenses(Object.keys(metafile.inputs));
// esbuild has printed them. Each is something that works as an ES module and would not here.
if (warnings.length > 0) process.exitCode = 1;
