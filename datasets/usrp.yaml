# Four USRPs in a line, 0.15 m apart, at 916 MHz. Each antenna's file holds 2,000 samples of a tone:
# first from a reference at broadside, then from the source. The true angles are derived from the
# grid positions in the authors' code, with the sign chosen to match the data.
name: usrp
description: 30 real captures of four USRPs, by Chen, Crouse and Comiter (MIT); downloads 2 MB
credit: >
  Captures by Kevin Chen, Michael Crouse and Marcus Comiter,
  github.com/KevinHCChen/wireless-aoa, MIT licence.
format: raw
dtype: complex64
spacing: 0.4583
samples: [1250, 1750]
calibration: {samples: [250, 750], angle_deg: 0}
recordings:
  - name: x0y0
    angle_deg: 55.98
    path:
      - trimmed_rx1_2016-9-21_bs1_x0_y0_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x0_y0_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x0_y0_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x0_y0_r1.dat
  - name: x0y1
    angle_deg: 36.53
    path:
      - trimmed_rx1_2016-9-21_bs1_x0_y1_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x0_y1_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x0_y1_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x0_y1_r1.dat
  - name: x0y2
    angle_deg: 0
    path:
      - trimmed_rx1_2016-9-21_bs1_x0_y2_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x0_y2_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x0_y2_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x0_y2_r1.dat
  - name: x0y3
    angle_deg: -36.53
    path:
      - trimmed_rx1_2016-9-21_bs1_x0_y3_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x0_y3_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x0_y3_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x0_y3_r1.dat
  - name: x0y4
    angle_deg: -55.98
    path:
      - trimmed_rx1_2016-9-21_bs1_x0_y4_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x0_y4_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x0_y4_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x0_y4_r1.dat
  - name: x1y0
    angle_deg: 37.57
    path:
      - trimmed_rx1_2016-9-21_bs1_x1_y0_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x1_y0_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x1_y0_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x1_y0_r1.dat
  - name: x1y1
    angle_deg: 21.04
    path:
      - trimmed_rx1_2016-9-21_bs1_x1_y1_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x1_y1_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x1_y1_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x1_y1_r1.dat
  - name: x1y2
    angle_deg: 0
    path:
      - trimmed_rx1_2016-9-21_bs1_x1_y2_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x1_y2_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x1_y2_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x1_y2_r1.dat
  - name: x1y3
    angle_deg: -21.04
    path:
      - trimmed_rx1_2016-9-21_bs1_x1_y3_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x1_y3_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x1_y3_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x1_y3_r1.dat
  - name: x1y4
    angle_deg: -37.57
    path:
      - trimmed_rx1_2016-9-21_bs1_x1_y4_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x1_y4_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x1_y4_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x1_y4_r1.dat
  - name: x2y0
    angle_deg: 27.45
    path:
      - trimmed_rx1_2016-9-21_bs1_x2_y0_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x2_y0_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x2_y0_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x2_y0_r1.dat
  - name: x2y1
    angle_deg: 14.56
    path:
      - trimmed_rx1_2016-9-21_bs1_x2_y1_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x2_y1_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x2_y1_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x2_y1_r1.dat
  - name: x2y2
    angle_deg: 0
    path:
      - trimmed_rx1_2016-9-21_bs1_x2_y2_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x2_y2_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x2_y2_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x2_y2_r1.dat
  - name: x2y3
    angle_deg: -14.56
    path:
      - trimmed_rx1_2016-9-21_bs1_x2_y3_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x2_y3_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x2_y3_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x2_y3_r1.dat
  - name: x2y4
    angle_deg: -27.45
    path:
      - trimmed_rx1_2016-9-21_bs1_x2_y4_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x2_y4_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x2_y4_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x2_y4_r1.dat
  - name: x3y0
    angle_deg: 21.41
    path:
      - trimmed_rx1_2016-9-21_bs1_x3_y0_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x3_y0_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x3_y0_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x3_y0_r1.dat
  - name: x3y1
    angle_deg: 11.09
    path:
      - trimmed_rx1_2016-9-21_bs1_x3_y1_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x3_y1_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x3_y1_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x3_y1_r1.dat
  - name: x3y2
    angle_deg: 0
    path:
      - trimmed_rx1_2016-9-21_bs1_x3_y2_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x3_y2_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x3_y2_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x3_y2_r1.dat
  - name: x3y3
    angle_deg: -11.09
    path:
      - trimmed_rx1_2016-9-21_bs1_x3_y3_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x3_y3_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x3_y3_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x3_y3_r1.dat
  - name: x3y4
    angle_deg: -21.41
    path:
      - trimmed_rx1_2016-9-21_bs1_x3_y4_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x3_y4_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x3_y4_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x3_y4_r1.dat
  - name: x4y0
    angle_deg: 17.48
    path:
      - trimmed_rx1_2016-9-21_bs1_x4_y0_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x4_y0_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x4_y0_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x4_y0_r1.dat
  - name: x4y1
    angle_deg: 8.95
    path:
      - trimmed_rx1_2016-9-21_bs1_x4_y1_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x4_y1_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x4_y1_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x4_y1_r1.dat
  - name: x4y2
    angle_deg: 0
    path:
      - trimmed_rx1_2016-9-21_bs1_x4_y2_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x4_y2_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x4_y2_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x4_y2_r1.dat
  - name: x4y3
    angle_deg: -8.95
    path:
      - trimmed_rx1_2016-9-21_bs1_x4_y3_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x4_y3_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x4_y3_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x4_y3_r1.dat
  - name: x4y4
    angle_deg: -17.48
    path:
      - trimmed_rx1_2016-9-21_bs1_x4_y4_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x4_y4_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x4_y4_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x4_y4_r1.dat
  - name: x5y0
    angle_deg: 14.74
    path:
      - trimmed_rx1_2016-9-21_bs1_x5_y0_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x5_y0_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x5_y0_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x5_y0_r1.dat
  - name: x5y1
    angle_deg: 7.5
    path:
      - trimmed_rx1_2016-9-21_bs1_x5_y1_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x5_y1_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x5_y1_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x5_y1_r1.dat
  - name: x5y2
    angle_deg: 0
    path:
      - trimmed_rx1_2016-9-21_bs1_x5_y2_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x5_y2_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x5_y2_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x5_y2_r1.dat
  - name: x5y3
    angle_deg: -7.5
    path:
      - trimmed_rx1_2016-9-21_bs1_x5_y3_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x5_y3_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x5_y3_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x5_y3_r1.dat
  - name: x5y4
    angle_deg: -14.74
    path:
      - trimmed_rx1_2016-9-21_bs1_x5_y4_r1.dat
      - trimmed_rx2_2016-9-21_bs1_x5_y4_r1.dat
      - trimmed_rx3_2016-9-21_bs1_x5_y4_r1.dat
      - trimmed_rx4_2016-9-21_bs1_x5_y4_r1.dat
download:
  url: https://raw.githubusercontent.com/KevinHCChen/wireless-aoa/d7b66fb8c73ef2e963ba4062772a21d462636c2e/data/2016-8-21_day2_outside
  sha256:
    trimmed_rx1_2016-9-21_bs1_x0_y0_r1.dat: 490fb9754ac055a1bb5efce29a1293cb16aa97488fa13f26389cca39affa9fb1
    trimmed_rx2_2016-9-21_bs1_x0_y0_r1.dat: b74f5f095f61c82efbbddae43e79d9d1dae11198b74dd6f6b2b4b5ef7fb70381
    trimmed_rx3_2016-9-21_bs1_x0_y0_r1.dat: 1f7e4f8c15bc94c0d13d701943f1352aec9a79d25ba5483b72d3c12b47f839e2
    trimmed_rx4_2016-9-21_bs1_x0_y0_r1.dat: d22b4a1f19dbdcdfe556856d2ba2b297786fc1cbf75b173c32e5f5dc4935169f
    trimmed_rx1_2016-9-21_bs1_x0_y1_r1.dat: 18c4c80a41fc399903d972209bd10d915b4ba1235850fd137d5ed1328756810a
    trimmed_rx2_2016-9-21_bs1_x0_y1_r1.dat: e2c0d84c8fe69bcb5fbaa94c9c37ff5efdbdc71896d7ee0aa5b93845395633ca
    trimmed_rx3_2016-9-21_bs1_x0_y1_r1.dat: 07150b773baf3687ef4ee6f27ba556dc2df2ef0469c0d7951691c776ba908d5d
    trimmed_rx4_2016-9-21_bs1_x0_y1_r1.dat: 3ecde87c73af3ab70361eb07e357ddef8d4d8a66aeec1f18afca8a986c876384
    trimmed_rx1_2016-9-21_bs1_x0_y2_r1.dat: 3e665e0ae96516106ea74e4b43a35c79573d207b07582ab39b93b64cd6ad388d
    trimmed_rx2_2016-9-21_bs1_x0_y2_r1.dat: 4109a2d4b51ad669219895b4949cffb4c62dd1d340771b12ff2e596c468ce03a
    trimmed_rx3_2016-9-21_bs1_x0_y2_r1.dat: e53c5b585b54bc10f87bd0fcdd765fb745d0702e37472e2fc6d32f703154a74d
    trimmed_rx4_2016-9-21_bs1_x0_y2_r1.dat: e4198dd4aaeb7ae3bfa3f6936120e740a40a176ca04bdda9535c3b65157a5163
    trimmed_rx1_2016-9-21_bs1_x0_y3_r1.dat: 3a5d9b147fc5c58a7354449e96f79085a8a103af854a4b4e9143096ecaf15f82
    trimmed_rx2_2016-9-21_bs1_x0_y3_r1.dat: cc7a3716b78e6df3256bf259feb503a5050d886d1035e2e18df2bfb0e63b158b
    trimmed_rx3_2016-9-21_bs1_x0_y3_r1.dat: 68f54ebd8dfa8e28036a5f7b8d0fec7decff64e235f745ecd5af581570d20808
    trimmed_rx4_2016-9-21_bs1_x0_y3_r1.dat: e11230f71b9c7265ab951d0f49cb51b7038f88f6d1c0014be769c9bc0bd6cb43
    trimmed_rx1_2016-9-21_bs1_x0_y4_r1.dat: 1fc1ec8482166fc68fbdcb8c1ffcb3c26b42f079488ab469e969b5b0ee5fd471
    trimmed_rx2_2016-9-21_bs1_x0_y4_r1.dat: 9265cd2f40c16ba0af5bc3a8583217361acc7d64e4bf59c606934c8adee4d07c
    trimmed_rx3_2016-9-21_bs1_x0_y4_r1.dat: 6c86fc77df72b17a1f208cdb6a105dfb886e3cd4271dff0355364736ab536a56
    trimmed_rx4_2016-9-21_bs1_x0_y4_r1.dat: 8fcaee70361a9664b71c24ea5c12ace091941e5c531839591a50d7c415966e1b
    trimmed_rx1_2016-9-21_bs1_x1_y0_r1.dat: 1ac358902fc8a178a7dea40938f6bf54c00a1b2b650f39c7bd0f06ac7936537a
    trimmed_rx2_2016-9-21_bs1_x1_y0_r1.dat: db09548f73f2dca5d79aa0a20674944f014063034c50d14872a7277602ce99d4
    trimmed_rx3_2016-9-21_bs1_x1_y0_r1.dat: 19bfbd65f4b1d6938e2a69a882ecf4fedfe550a0ec40a0b189127a6ed8567aba
    trimmed_rx4_2016-9-21_bs1_x1_y0_r1.dat: 74395df0236490e7cf5b81ca978f1670c3ee673343a6020486a5d4aa88383b26
    trimmed_rx1_2016-9-21_bs1_x1_y1_r1.dat: 46313c55da91093b0def00b0788b392456ffdf18474f98f76ed727d6b173fe07
    trimmed_rx2_2016-9-21_bs1_x1_y1_r1.dat: 7426af8c6a288502e7eb4c62b91d39619ff226bc4aa7fb8cdeb7d6bcb0cf01c1
    trimmed_rx3_2016-9-21_bs1_x1_y1_r1.dat: 78bf6760269aecd18aacac833ffd6fce684ba7e58b19e0156dcccdf909049701
    trimmed_rx4_2016-9-21_bs1_x1_y1_r1.dat: 6849433a8f10af46dcc891dc755a526a6174c7a479b3db214302ee441e6d0f64
    trimmed_rx1_2016-9-21_bs1_x1_y2_r1.dat: 73ca5ea59dfd40ffb8cc19e122b2f41f42bc7e66c0375fb6f59e992dea140690
    trimmed_rx2_2016-9-21_bs1_x1_y2_r1.dat: 341dfaac3da3b68b8bcb467497677578ac90c398d3cacd2b6bbd97702914ca85
    trimmed_rx3_2016-9-21_bs1_x1_y2_r1.dat: f71305ab619eaf3933c65c5b728476859e80fe0e5d428a614b8af2333b5e920b
    trimmed_rx4_2016-9-21_bs1_x1_y2_r1.dat: a6ba1ec4aa2be83a9df7b1a3bb6a54bed0484709588166ea9f7d551e75607058
    trimmed_rx1_2016-9-21_bs1_x1_y3_r1.dat: 39bc6c7e69a77183c828080d7114bcee95030e29e54172a6f7d37c0633c3de3e
    trimmed_rx2_2016-9-21_bs1_x1_y3_r1.dat: 1c12e56a707120d9b194dc6aa0db7203c645fbfe8b7e938129250b4c2666e987
    trimmed_rx3_2016-9-21_bs1_x1_y3_r1.dat: 9faf6d5eca3032b523957161818fc7836ea1b4961e1b9300a33d52d753174748
    trimmed_rx4_2016-9-21_bs1_x1_y3_r1.dat: 3a942754930b2400f8399be9412e485c9e8b057b18d06e0cb6c2eaa312458c7c
    trimmed_rx1_2016-9-21_bs1_x1_y4_r1.dat: eb80ecd36c77d1dd8df561d1f9827df55ec5e8ff47ca65b98ba15e07c3076a80
    trimmed_rx2_2016-9-21_bs1_x1_y4_r1.dat: 88b3211aa4151230078e466b50406bc9e1da35ae382ad5726807576cdc95474b
    trimmed_rx3_2016-9-21_bs1_x1_y4_r1.dat: 92113f782cc5d638b2980755638351dc300ada5c7eefb800babe010f2fca5e51
    trimmed_rx4_2016-9-21_bs1_x1_y4_r1.dat: e897a67f8da8b2c3a736b51d079c32c32dadda150599fb4bcd148f2df217515e
    trimmed_rx1_2016-9-21_bs1_x2_y0_r1.dat: 14ba6a00a2ba2e5fe96e57aef72110a0f7df9d48c68152ad52b804ae198c8a64
    trimmed_rx2_2016-9-21_bs1_x2_y0_r1.dat: a1308709d202b50cd1497a2982876e0d378ecf3c6b529e9ed74b69cd108fc780
    trimmed_rx3_2016-9-21_bs1_x2_y0_r1.dat: f657863f33c53d148cdf05cb9064fd460772ba75a254e168e0a285bfe23cada9
    trimmed_rx4_2016-9-21_bs1_x2_y0_r1.dat: 39645d62c9817fc662915207ae8914ff46fbfc461391d980a79e1b0e131285ca
    trimmed_rx1_2016-9-21_bs1_x2_y1_r1.dat: 66e575b81501feffad00c57573d94bf9e831fdbb27581ed882a75c428c6c1aa6
    trimmed_rx2_2016-9-21_bs1_x2_y1_r1.dat: 3eb0ce50ffe6c5e6ca320490a5b6b1c4f5b9601d7b6f2c419d6b9a7c55d97daa
    trimmed_rx3_2016-9-21_bs1_x2_y1_r1.dat: 43bd3fb5ece50bf4bf8c6c1bf37048c757cb82fe62a60e84bc99cf81d8b523d7
    trimmed_rx4_2016-9-21_bs1_x2_y1_r1.dat: 1e87fd4da3d6e224c344a5cc14a2b37977cb1b0dd28927fe593e2c6e57ab01a2
    trimmed_rx1_2016-9-21_bs1_x2_y2_r1.dat: 03a817a7be4c28dc85f98c991cc0e7ac330bbe48dfcaff84bb7d4e0ce2dbfc2b
    trimmed_rx2_2016-9-21_bs1_x2_y2_r1.dat: 6e83f170c4dee6b364ec15effe338a8bcd22d97f0e34c1233968c120c2281d30
    trimmed_rx3_2016-9-21_bs1_x2_y2_r1.dat: 3247c380695d530d4fb005dba4698271984fa434fa32794002464f0a26e7158d
    trimmed_rx4_2016-9-21_bs1_x2_y2_r1.dat: 18e9f4554dd966717eb1ec8cfa07c2cc747dcc9f312f8d618d03bd2f04a24f50
    trimmed_rx1_2016-9-21_bs1_x2_y3_r1.dat: c9557e0626234249bb569305aafb7551975480dd10813c1d2590a980caffaad4
    trimmed_rx2_2016-9-21_bs1_x2_y3_r1.dat: 1ecaed914fc74246bf6b85683937be4afa6d4fb20fe404b24a797d7e163e6cc8
    trimmed_rx3_2016-9-21_bs1_x2_y3_r1.dat: 7777a702df737de3eecb981ca74a565236fa6c4fc4d9458fd50d4b814dbd25dc
    trimmed_rx4_2016-9-21_bs1_x2_y3_r1.dat: f931faf3466a509c2d806928f337bc843c019be766e7d93ad106487c664b06ec
    trimmed_rx1_2016-9-21_bs1_x2_y4_r1.dat: 2270bc1f4a5c325cf4b932067011082e5a9a4e912dcd9ab713f1a7aabd92b5da
    trimmed_rx2_2016-9-21_bs1_x2_y4_r1.dat: 137f66b18ab21f907f7104b1423395fd0c278c9e5df5c57bbe3838af751a064e
    trimmed_rx3_2016-9-21_bs1_x2_y4_r1.dat: 641038d49fb81e082141b407367a3c07d503ab2462c8888728024a5fb7182031
    trimmed_rx4_2016-9-21_bs1_x2_y4_r1.dat: af1acfaf80b8e5c08d9bc2d2307847628d2c2072c4a6822d4603878e96646b94
    trimmed_rx1_2016-9-21_bs1_x3_y0_r1.dat: f97131a034f03e178eaf1bb813a338c3682b6c4ae59e80a69c912581322f53cf
    trimmed_rx2_2016-9-21_bs1_x3_y0_r1.dat: 644aa9cdb684ae81d11d30a84e161c2c4c652513899eb5e31f2c0d5046539465
    trimmed_rx3_2016-9-21_bs1_x3_y0_r1.dat: 4088ea978d1c63b99cfa820f3bad7a3d5a4564970a3f117d9ebd94a95168d04b
    trimmed_rx4_2016-9-21_bs1_x3_y0_r1.dat: f620027068c5a8caa906f4d57d3893851a71b326cc926ca225d2a842e1f68cb0
    trimmed_rx1_2016-9-21_bs1_x3_y1_r1.dat: b81d264faede29b25b27f88fc8b5fc30363080a23345d48ece4a7d7bb793f9bc
    trimmed_rx2_2016-9-21_bs1_x3_y1_r1.dat: 569dc5bcc4c9648332859f857b1356fe2dbb444ec7123e487ef0a43ebb3ee0ce
    trimmed_rx3_2016-9-21_bs1_x3_y1_r1.dat: 9d06a94febc31e4142b8f3c6f4db40f803b79378c8715608a87e590fd9886030
    trimmed_rx4_2016-9-21_bs1_x3_y1_r1.dat: 25aa26850af07bfa4a1020dfcd9b59a16a0cc9bb8bc495cf95f8fb65bfb79422
    trimmed_rx1_2016-9-21_bs1_x3_y2_r1.dat: 129663223df5fc63bd74496518514f6d09d02e81f26cf681aee6a857cb5509dc
    trimmed_rx2_2016-9-21_bs1_x3_y2_r1.dat: c583e3b0c8d967ec95b877ae90782e92fd47978b76e2f23b688af6b2ce0fd7e8
    trimmed_rx3_2016-9-21_bs1_x3_y2_r1.dat: f01f3c2093fecdb32bff5915faf0a5f7a4243f496ea71b9fd38b790e4c769ac2
    trimmed_rx4_2016-9-21_bs1_x3_y2_r1.dat: 36afdb2a4f7a715a7ceb340d54aa81084bd1e18b7cd62d32943a613c58242ba0
    trimmed_rx1_2016-9-21_bs1_x3_y3_r1.dat: 2b89f751ee17fded0d9d031f4f7b8e5eaa3a8d225385494a3dd38a89fbb1615e
    trimmed_rx2_2016-9-21_bs1_x3_y3_r1.dat: 47c5b7c2a97d98a255db20ca8c94b4cdeb143533d84a7b8f3b629544e88625af
    trimmed_rx3_2016-9-21_bs1_x3_y3_r1.dat: a98a7b0b7bbd901dfca874771cb6fc9c3b7825b4b28f539642042bb190ea0270
    trimmed_rx4_2016-9-21_bs1_x3_y3_r1.dat: 8144eddd5bd846816b0661b9561581f38a3a07f4b1c29c2fad23e5f38a69463e
    trimmed_rx1_2016-9-21_bs1_x3_y4_r1.dat: c828203bd6ecfcfcdc29e2934a72b190485b5abf01ff395cd6b01b3a8c8c957d
    trimmed_rx2_2016-9-21_bs1_x3_y4_r1.dat: a1ed4144f69c9148519a46584005356f934c761fcab1544bb7e18a3b7dd380d3
    trimmed_rx3_2016-9-21_bs1_x3_y4_r1.dat: a1af10384ba290e5e3c99130a239e1baf698300184c3797915a69380eacd6396
    trimmed_rx4_2016-9-21_bs1_x3_y4_r1.dat: 5bb16e19ff3e06b702b49be1d5ca18cfac625094cb09c79cf609a5f08eda7542
    trimmed_rx1_2016-9-21_bs1_x4_y0_r1.dat: 06ba18d69491beffaae6dda8628101e60765fefdc61276f0dcb8e00e391bc6ec
    trimmed_rx2_2016-9-21_bs1_x4_y0_r1.dat: 45e5b1c6a92a8283b63ce1dcd10d9ffc8b4cc799812baf50b3bdc0885258aca6
    trimmed_rx3_2016-9-21_bs1_x4_y0_r1.dat: c7dbcde71bad4a04f7581b9c493e284b3d87eb3ce07c9aa077e25582be70bd6d
    trimmed_rx4_2016-9-21_bs1_x4_y0_r1.dat: f332ff304c7335cf323a8fac7b74adae41f24d30ff6e05a70ee439f9280644d3
    trimmed_rx1_2016-9-21_bs1_x4_y1_r1.dat: 2e4430cbd13751d8c3187320f0402aa648101aed8395758f44212bebe1fc270b
    trimmed_rx2_2016-9-21_bs1_x4_y1_r1.dat: a2bccaf9232913398b7bd43cf1bfc6b6a75bb80f6b9f3240583a9474820859d4
    trimmed_rx3_2016-9-21_bs1_x4_y1_r1.dat: 1ec0ca3adbd0e66848e7e590200873dc428dba3c737ec477a19a92a53728b310
    trimmed_rx4_2016-9-21_bs1_x4_y1_r1.dat: cf63129543b461a708b14bb74dfc86f25fe1c0aec71027434b1f327add1adff1
    trimmed_rx1_2016-9-21_bs1_x4_y2_r1.dat: a7651717be3f81949c21ad2d7eb736b0ce895e488ab71c9aae1b4886679b4fc2
    trimmed_rx2_2016-9-21_bs1_x4_y2_r1.dat: 98639d93fccb92b4fb841ddf841d8f92406e2253fbf1d1b44a0b668d57b6988d
    trimmed_rx3_2016-9-21_bs1_x4_y2_r1.dat: 1392a5540db5a8c1e656fd4fde91548ef0c357c1a568de0e8ba4cde4725ecee4
    trimmed_rx4_2016-9-21_bs1_x4_y2_r1.dat: 0edb14cec1595931f9d2cbbb2e0db5b9d388c918af24948f3a333564a7c13ab3
    trimmed_rx1_2016-9-21_bs1_x4_y3_r1.dat: 9f06660e2f0150ef9197a44bf1e4a8dd9b6262f53260ff9be69628ed570935fa
    trimmed_rx2_2016-9-21_bs1_x4_y3_r1.dat: 058f671fbe8421c1212caee1e0fd4ffd0e48a4888b0e0d8a0444579356391a5e
    trimmed_rx3_2016-9-21_bs1_x4_y3_r1.dat: 94fa1c3658e3200884a848791fd34010f259d131323f2b37ccef8efb3a3710c7
    trimmed_rx4_2016-9-21_bs1_x4_y3_r1.dat: 8632200bb5ec57b5044834da0ba8915cddd5e1ef6b32bc29080e8c06f2b37da3
    trimmed_rx1_2016-9-21_bs1_x4_y4_r1.dat: a07e45d165338887110245564d82dbd3c453c58fdb5fc1c592829cfe520f4257
    trimmed_rx2_2016-9-21_bs1_x4_y4_r1.dat: 0990dcb76d5f4d3656268e3c5d29cd107050efb12e8f977941acc18ceb61427d
    trimmed_rx3_2016-9-21_bs1_x4_y4_r1.dat: e0fed162502f246e8d88f59d5ac55181cba3f84a0fec9aaee80faad3109b9bdc
    trimmed_rx4_2016-9-21_bs1_x4_y4_r1.dat: 4b3fad28d5f7569c3eb87a765c362a08ee9624ab7b5e892094ca2d1abd9c6110
    trimmed_rx1_2016-9-21_bs1_x5_y0_r1.dat: 01d307d1581fbaece0880aade983b94678b32fd4f22fe1b84ebb9f0beff00fb3
    trimmed_rx2_2016-9-21_bs1_x5_y0_r1.dat: e45540e98ae4c213a9acc9f92b57ab5cfebb57dc1b1ef72988d4306321b0da75
    trimmed_rx3_2016-9-21_bs1_x5_y0_r1.dat: ca76fbb6fc372122f323ff733eba588d0de99117990c28ddc1f16dd86aab90bc
    trimmed_rx4_2016-9-21_bs1_x5_y0_r1.dat: d97c4a70d7ee90b24ca73effabdcaa4af6e273e818f0da5b71e6e5e9bdf3abf6
    trimmed_rx1_2016-9-21_bs1_x5_y1_r1.dat: b1e8c747d29bd260a080a9d95c224c8c828c3e1baf90b4bea9d63e0abe1ff498
    trimmed_rx2_2016-9-21_bs1_x5_y1_r1.dat: df1ed6b64137356466a503e2796dc8de44022e8164ee6c3afd5ae309421caf41
    trimmed_rx3_2016-9-21_bs1_x5_y1_r1.dat: e0e0d153faab8e222e458df0295e7821406f0749313a5ce9ba6827fca91e01e2
    trimmed_rx4_2016-9-21_bs1_x5_y1_r1.dat: 0ef186e01b8b785a734706716a23f83d5e8449042bcd79e4574ff21080c9c7d8
    trimmed_rx1_2016-9-21_bs1_x5_y2_r1.dat: 4538073f06ad9384c9d6e8b98c6479c79a2bc848fc6e17fd1cbfa3e92f1d2945
    trimmed_rx2_2016-9-21_bs1_x5_y2_r1.dat: cb55db53db8b3902b296c261d86fabd597f196142bf0ffc5d49fbef3c16e1d54
    trimmed_rx3_2016-9-21_bs1_x5_y2_r1.dat: 644a646eed0a5cdd5d9a20e2964a929febbacb64c7961e64026e20e6163548ed
    trimmed_rx4_2016-9-21_bs1_x5_y2_r1.dat: 46af3e49c5791ca839a477edb0a3b7ffb41a3c6758cc217d27f94a18c65785a1
    trimmed_rx1_2016-9-21_bs1_x5_y3_r1.dat: 80a980645a2929c6ae630355dc50d5885cecf054fc2863d5cb22557db6974725
    trimmed_rx2_2016-9-21_bs1_x5_y3_r1.dat: 75a6d44fe02d1ba9051ecd4b70c84e850113173bd5a1a00b3bba552bfdf67d38
    trimmed_rx3_2016-9-21_bs1_x5_y3_r1.dat: f5b07f115076c94383f68019dc66674bfeb649e8dc90fa92e52599cbde0e48c5
    trimmed_rx4_2016-9-21_bs1_x5_y3_r1.dat: 2bf7799444d7f33156133b50ebe4b8f86b20847791dfe075c17357d6bc582157
    trimmed_rx1_2016-9-21_bs1_x5_y4_r1.dat: 41714a30dbf646856f418bb83bfe1f2daf0412b27ffbf643164ffdc5f96d068b
    trimmed_rx2_2016-9-21_bs1_x5_y4_r1.dat: fd9a51d12e022746936145e65db8531d168d47efc1d1d36ec96737f3a75fb412
    trimmed_rx3_2016-9-21_bs1_x5_y4_r1.dat: c5929841ef4bd5db0486a77477eea21eed292a07509d02f24f73828d5e4e4c56
    trimmed_rx4_2016-9-21_bs1_x5_y4_r1.dat: d344ef2629a07be703f09f687822f303f10531f64b80b22fc9ae68181adf6a86
