import sortedBtree from 'sorted-btree';

/** The package is CommonJS, and its class is the `default` field of what it exports. */
export const BTree = sortedBtree.default;
export type BTree<Key, Value> = sortedBtree.default<Key, Value>;
