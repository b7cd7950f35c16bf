// A heat sink in metres: a 40 x 30 x 4 mm base with three fins of 4 x 30 x 16 mm.
//   gmsh -3 heat-sink.geo
// The cross-section is a grid of rectangles, swept along y into hexahedra.
mm = 1e-3;
xs[] = {0, 4, 18, 22, 36, 40};
zs[] = {0, 4, 20};

For j In {0:2}
  For i In {0:5}
    Point(1 + i + 6 * j) = {xs[i] * mm, 0, zs[j] * mm};
    If (i > 0 && (j < 2 || i % 2 == 1))
      Line(i + 6 * j) = {i + 6 * j, 1 + i + 6 * j};
    EndIf
    If (j > 0)
      Line(101 + i + 6 * (j - 1)) = {1 + i + 6 * (j - 1), 1 + i + 6 * j};
    EndIf
  EndFor
EndFor
For k In {1:11}
  If (k < 6 || k % 2 == 1)
    Curve Loop(k) = {k, 101 + k, -(k + 6), -(100 + k)};
    Plane Surface(k) = {k};
  EndIf
EndFor
Transfinite Curve{:} = 2;
Transfinite Curve{2, 4, 8, 10, 107:112} = 3;
Transfinite Surface{:};
Recombine Surface{:};
Extrude {0, 30 * mm, 0} { Surface{:}; Layers{3}; Recombine; }

e = 0.01 * mm;
bottom[] = Surface In BoundingBox{-e, -e, -e, 1, 1, e};
cooled[] = Abs(CombinedBoundary{ Volume{:}; });
cooled[] -= bottom[];
Physical Surface("bottom", 1) = {bottom[]};
Physical Surface("cooled", 2) = {cooled[]};
Physical Volume("base", 1) = Volume In BoundingBox{-e, -e, -e, 1, 1, 4 * mm + e};
Physical Volume("fins", 2) = Volume In BoundingBox{-e, -e, 4 * mm - e, 1, 1, 1};
