name: road_sensors
density_at: [0, 4, 8, 12, 16, 21.9, 25.9, 29.9, 33.9]
sigma: 10
