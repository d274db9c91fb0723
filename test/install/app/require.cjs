require('./exercise.cjs')(require('shardkeep')).then(console.log);
