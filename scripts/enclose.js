import { parseAst } from 'rollup/parseAst';

/**
 * Moves the code of a bundled ES module into a function. V8 assumes that a variable, a function or a class at the top
 * of a module may change, and esbuild makes variables of all constants. Inside a function it sees that they do not,
 * and compiles them in.
 */
export function enclose(source) {
  const imports = [];
  const exports = [];
  let body = '';
  let position = 0;
  for (const { type, start, end, specifiers } of parseAst(source).body) {
    if (type === 'ImportDeclaration') imports.push(source.slice(start, end));
    else if (type === 'ExportNamedDeclaration') exports.push(...specifiers);
    else continue;
    body += source.slice(position, start);
    position = end;
  }
  const locals = exports.map(({ local }) => local.name).join(', ');
  const names = exports.map(({ local, exported }) => `${local.name} as ${exported.name}`).join(', ');
  return [
    ...imports,
    `const { ${locals} } = (function () {`,
    body + source.slice(position),
    `return { ${locals} };`,
    '})();',
    `export { ${names} };\n`,
  ].join('\n');
}
