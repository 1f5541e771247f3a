# Four microphones of a ReSpeaker, at 16 kHz, for about 5.6 s. A recording's name gives the number of
# sources and their distance. The true directions are those in the folders' names, whose azimuth
# runs from +x towards +y, so that ours is 90 degrees minus theirs.
name: respeaker
description: 12 real recordings of four microphones, by BrownsugarZeer (MIT); downloads 9 MB
credit: Recordings by BrownsugarZeer, github.com/BrownsugarZeer/Multi_SSL, MIT licence.
speed: 343
array: [[0.02285, 0.02285], [-0.02285, 0.02285], [-0.02285, -0.02285], [0.02285, -0.02285]]
elevations: [0, 90]
recordings:
  - name: one_50cm_a
    path: a180e20/50cm/a180e19_3_1b6ede00.wav
    angle_deg: [-90]
    elevation_deg: [20]
  - name: one_50cm_b
    path: a180e20/50cm/a180e19_3_1b85f880.wav
    angle_deg: [-90]
    elevation_deg: [20]
  - name: one_150cm_a
    path: a180e20/150cm/a180e19_3_1b845200.wav
    angle_deg: [-90]
    elevation_deg: [20]
  - name: one_150cm_b
    path: a180e20/150cm/a180e19_3_1ba56980.wav
    angle_deg: [-90]
    elevation_deg: [20]
  - name: two_50cm_a
    path: a180e20_a225e35/50cm/a180e19_a224e34_3_1a9b2d80.wav
    angle_deg: [-90, -135]
    elevation_deg: [20, 35]
  - name: two_50cm_b
    path: a180e20_a225e35/50cm/a180e19_a224e34_3_1aa9a300.wav
    angle_deg: [-90, -135]
    elevation_deg: [20, 35]
  - name: two_150cm_a
    path: a180e20_a225e35/150cm/a180e19_a224e34_3_1c866c00.wav
    angle_deg: [-90, -135]
    elevation_deg: [20, 35]
  - name: two_150cm_b
    path: a180e20_a225e35/150cm/a180e19_a224e34_3_1c91d780.wav
    angle_deg: [-90, -135]
    elevation_deg: [20, 35]
  - name: three_50cm_a
    path: a180e20_a225e35_a270e50/50cm/a180e19_a224e34_a269e49_3_1d690880.wav
    angle_deg: [-90, -135, 180]
    elevation_deg: [20, 35, 50]
  - name: three_50cm_b
    path: a180e20_a225e35_a270e50/50cm/a180e19_a224e34_a269e49_3_1d88da00.wav
    angle_deg: [-90, -135, 180]
    elevation_deg: [20, 35, 50]
  - name: three_150cm_a
    path: a180e20_a225e35_a270e50/150cm/a180e19_a224e34_a269e49_3_1c275280.wav
    angle_deg: [-90, -135, 180]
    elevation_deg: [20, 35, 50]
  - name: three_150cm_b
    path: a180e20_a225e35_a270e50/150cm/a180e19_a224e34_a269e49_3_1c549780.wav
    angle_deg: [-90, -135, 180]
    elevation_deg: [20, 35, 50]
download:
  url: https://raw.githubusercontent.com/BrownsugarZeer/Multi_SSL/b46d23c2de213a6559a340dfc68e5d686017a145/data
  sha256:
    a180e20/50cm/a180e19_3_1b6ede00.wav: ebf7fd65f104e6d729a686f993046c58b5f2d662ec9ffa23bca05724af251ed5
    a180e20/50cm/a180e19_3_1b85f880.wav: 31a9ab9622153c51f3b79d0f52979d6e42cc72fa7d1d70401f1f132d96f3d3cb
    a180e20/150cm/a180e19_3_1b845200.wav: 720a928a340eb909168db05d633e306760a59a5b029fa40d26a4370ba0076d0a
    a180e20/150cm/a180e19_3_1ba56980.wav: 485c8b122051e15e099e387e8c3e70e1194082599ac5835bc2e7d2271608330d
    a180e20_a225e35/50cm/a180e19_a224e34_3_1a9b2d80.wav: 7c0a40e66944fb4b0a4d78d2a3785f851b9095e313669d15415366724b5ac9c0
    a180e20_a225e35/50cm/a180e19_a224e34_3_1aa9a300.wav: ec9538dd3a49b431a2f841ef2e8d07f45b00d3dbe1e0719f21d39f7da0a8f564
    a180e20_a225e35/150cm/a180e19_a224e34_3_1c866c00.wav: 1de064929e162f7caea896fcefb98548eaf2b3e9165e81c71d4156439c9ac2be
    a180e20_a225e35/150cm/a180e19_a224e34_3_1c91d780.wav: 6d6525b087ccc8601f35895494f70c409634ffc4e258c1896eca0b53630bb336
    a180e20_a225e35_a270e50/50cm/a180e19_a224e34_a269e49_3_1d690880.wav: 3ca87a3b5708760dba8bf85e93ed491760f903aa59f805499fc37649fd132034
    a180e20_a225e35_a270e50/50cm/a180e19_a224e34_a269e49_3_1d88da00.wav: 2e52b30e4aafd006c1e71505b81e3331bc1afce4d8e0918c8823663234edb9a4
    a180e20_a225e35_a270e50/150cm/a180e19_a224e34_a269e49_3_1c275280.wav: 612d02b6fda332e319e92bbb01fa30007febc8ecf58bbcff17fb3ddff36f7ca9
    a180e20_a225e35_a270e50/150cm/a180e19_a224e34_a269e49_3_1c549780.wav: 1b9d2ccf89b8e3b7a6640a6c274b243b47ffff53f92c298a687f964ca585c209
