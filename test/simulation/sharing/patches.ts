import { syncBuiltinESMExports } from 'node:module';

/** Takes `[object, { name: standIn }]` pairs, which may be Node's own modules. Returns a function that undoes it all. */
export function patch(...changes) {
  const originals = changes.map(([object, standIns]) => [
    object,
    Object.fromEntries(Object.keys(standIns).map((name) => [name, object[name]])),
  ]);
  assignAll(changes);
  return () => assignAll(originals);
}

function assignAll(changes) {
  for (const [object, values] of changes) Object.assign(object, values);
  syncBuiltinESMExports();
}
