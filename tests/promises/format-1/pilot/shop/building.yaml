format: 1
id: shop
load: 3
