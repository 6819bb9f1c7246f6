# A stereo camera: noise, quantisation, dropouts and flying pixels.
defaults: [depth_noisy_schema, _self_]
