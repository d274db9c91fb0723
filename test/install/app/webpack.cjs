// Usage: node webpack.cjs <entry> <output file> [external]
const { basename, dirname, resolve } = require('node:path');
const webpack = require('webpack');

const [entry, output, external] = process.argv.slice(2);
const config = {
  mode: 'none',
  target: 'node',
  entry: resolve(entry),
  output: { path: dirname(resolve(output)), filename: basename(output) },
  externals: external === undefined ? {} : { shardkeep: 'commonjs shardkeep' },
};

webpack(config, (error, stats) => {
  if (error || stats.hasErrors()) throw error ?? new Error(stats.toString('errors-only'));
});
