"""The kernels that `precompile` compiles, each with the types that Python calls it with.

`pytest --record-kernels` adds those that the tests which it runs have called.
"""

# ruff: noqa: E501
TABLE = """
lpnet.backends.barrier.pairs._list_bounds f8:2 i8:1 f8:1 f8:1
lpnet.backends.barrier.pairs.advance f8:2 i8 f8 f8
lpnet.backends.barrier.pairs.aim f8:2 i8 f8 f8 f8 f8
lpnet.backends.barrier.pairs.begin f8:2 i8:1 f8:1 f8:1 f8
lpnet.backends.barrier.pairs.complete f8:2 i8:1 f8:1 i8
lpnet.backends.barrier.pairs.linearise f8:2 i8:1 f8:1 f8:1 f8:1 f8 f8 f8:1 f8:1
lpnet.backends.barrier.pairs.push f8:2 i8:1 f8:1 f8:1
lpnet.backends.barrier.pairs.recentre f8:2 i8 f8 f8 f8
lpnet.backends.barrier.small._measure f8:2 f8:2 f8:2
lpnet.backends.barrier.small._newton f8:2 f8:2 f8:2 f8:2 f8:1
lpnet.backends.barrier.small._project f8:2 f8:2 f8:2 f8:2
lpnet.backends.barrier.small._settle f8:2 f8:2 f8:2 f8:2 f8:1
lpnet.backends.barrier.small._solve f8:2 f8:2 f8:2 f8:2 i8:1 f8:2 f8:2 b1
lpnet.backends.dln.first_order.form._dot_lines u4:1 u4:1 f8:1 f8:1 f8:1
lpnet.backends.dln.first_order.form._weighted_squares f8:2 f8:1 f8:1
lpnet.backends.dln.first_order.stage._advance f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8 i8 f8
lpnet.backends.dln.first_order.stage._to_residual f8:1 f8:1 f8:1 f8 f8:1
lpnet.backends.dln.first_order.updates._mix f8:2 f8:2 f8:2 i8 f8:1 f8:1 f8:1
lpnet.backends.dln.first_order.updates._record f8:2 f8:2 f8:2 i8 f8 f8:1 f8:1 f8:1
lpnet.backends.dln.first_order.updates.divergence f8:1 f8:1
lpnet.backends.dln.first_order.updates.gradient_sizes f8:1 f8:1
lpnet.backends.dln.first_order.updates.multiply f8:1 f8:1 f8 i8 f8:1
lpnet.backends.dln.gauss_newton._stage_residual f8:1 f8:1 f8:1 f8:1 f8:1 f8
lpnet.backends.dln.network._advance f8:2 f8:1 f8:1 f8 f8 f8 f8:1
lpnet.backends.dln.network._chord f8:2 f8:1
lpnet.backends.dln.network._restart f8:2 f8:2 f8:1 f8:1 f8 f8 f8 f8:1
lpnet.backends.flow.forest._cancel_cycles i8:1 i8:1 f8:1 i8 i8:1 i8:1 i8:1 i8:1
lpnet.backends.flow.forest._route i8:1 i8:1 i8:1 i8:1 i8:1 i8:1 i8:1 i8:1
lpnet.backends.flow.method._list_ways i8:1 i8:1 f8:1 f8:1 f8:1 f8:1 i8 i8:1 i8:1 i8:1 f8:1 f8:1
lpnet.backends.flow.method._paid_and_forgone i8:1 i8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8
lpnet.backends.flow.network._find_ends u4:1 u4:1 f8:1 f8:1 i8:1 i8:1
lpnet.backends.flow.network.send i8:1 i8:1 f8:1 f8:1 f8:1
lpnet.backends.flow.pivots.pivot u4:1 u4:1 f8:1 i8:1 i1:1 lpnet.backends.flow.simplex.NODE:1 u4:2 f8:1 u4:1 f8 i8 i8:1
lpnet.backends.flow.pivots.refresh_potentials f8:1 lpnet.backends.flow.simplex.NODE:1 u4:2 f8:1
lpnet.backends.flow.pivots.renumber u4:1 u4:1 u4:1 lpnet.backends.flow.simplex.NODE:1 u4:2 f8:1 lpnet.backends.flow.simplex.NODE:1 f8:1
lpnet.backends.flow.problem._is_exact u4:1 u4:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1
lpnet.backends.lp.polish.errors f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1
lpnet.backends.lp.problem._add_errors f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 b1:1 f8:1
lpnet.backends.lp.problem._floors f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8 f8 f8:1 f8:1
lpnet.backends.recovery.lasso.active_set._forward f8:2 f8:1
lpnet.backends.recovery.lasso.active_set._minimise f8:2 f8:2 i8:1 i8 f8:1 f8:1 f8:1 f8:1 f8:1 f8 b1 f8:2
lpnet.backends.recovery.lasso.conjugate._conjugate f8:1 f8 f8:1 f8:1
lpnet.backends.recovery.lasso.iterate._descent f8:1 f8:1 f8:1 b1 b1 f8 f8 f8:1
lpnet.backends.recovery.lasso.iterate._stop_at_zero f8:1 f8:1 f8 f8:1 b1 f8:1
lpnet.backends.recovery.lasso.iterate._stop_at_zero f8:1 f8:1 i8 f8:1 b1 f8:1
lpnet.backends.recovery.lasso.working_set._sparse_gram u4:1 u4:1 f8:1 u4:1 u4:1 f8:1 i8 f8:2
lpnet.backends.recovery.matrix._single_product f4:2 f8:1 b1 f8:1
lpnet.backends.recovery.matrix._sparse_norms u4:1 f8:1 f8:1
lpnet.backends.recovery.nnls.active_set._pivot f8:2 f8:1 i8 i8 f8:2 f8:2 f8:1 i8:1 i8 f8:1 f8:1 f8:2
lpnet.backends.recovery.nnls.coordinates._sweep f8:2 u4:1 u4:1 f8:1 f8:1 i8:1 f8:1 f8:1 f8:1 f8 f8
lpnet.backends.recovery.nnls.scale_invariant._steps u4:1 u4:1 f8:1 f8:2 f8:2 f8:1 i8:1
lpnet.backends.transport.assignment._auction i8:1 u4:1 f8:1 f8:1 i8:1 i8:1 f8:1 f8 f8:1 i8
lpnet.backends.transport.assignment._augment i8:1 u4:1 f8:1 f8:1 i8:1 i8:1 f8:1 i8:1 f8:1 i8 i8:2 f8:2 f8:1 i8:1
lpnet.backends.transport.assignment._release i8:1 u4:1 f8:1 f8:1 i8:1 i8:1 f8:1
lpnet.backends.transport.dln._add_to_ends i8:1 i8:1 f8:1 f8:1
lpnet.backends.transport.entropic.anderson._extrapolate f8:1 f8:1 f8:1 i8 f8:2 f4:3 f8:3 f8:1
lpnet.backends.transport.entropic.barycenter._centre f8:1 f8 f8:2 f8:2
lpnet.backends.transport.entropic.elimination._eliminate i8:1 i8:1 f8:1 f8:1 i8:1 i8:1 f8:1 i8:1 f8:2
lpnet.backends.transport.entropic.elimination._substitute i8:1 i8:1 f8:1 f8:1 f8:1
lpnet.backends.transport.entropic.hessian._link f8:2 f8:1 f8:1 u4:1 u4:1 f8:1 f8:2
lpnet.backends.transport.interior._advance f8:1 f8:1 f8:1 f8:1 f8:1 f8 f8
lpnet.backends.transport.interior._aim i8:1 u4:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8 f8 f8:1 f8:1 f8:1 f8:1 f8:1
lpnet.backends.transport.interior._follow i8:1 u4:1 f8:1 f8:1 f8:1 f8:1 f8:1
lpnet.backends.transport.interior._measure f8:1 f8:1 f8:1 f8:1 f8:2
lpnet.backends.transport.line._match f8:1 f8:1 i8 f8 i8:1 i8:1 f8:1
lpnet.backends.transport.line._sum_rises f8:1 f8:1 f8 i8:1 i8:1 i8 i8 f8:1 f8:1
lpnet.backends.transport.listed._sort u4:1 u4:1 i8:1 i8:1 i8:1
lpnet.backends.transport.listed._spreads i8:1 u4:1 f8:1 f8:1 f8:1 f8:1
lpnet.backends.transport.partial_line._add f8:1 f8:1 f8 i8:1 i8:2 f8:2 f8:1 i8:1 i8 i8
lpnet.backends.transport.partial_line._lower f8:1 f8:1 f8 i8:1 i8:1 f8:1
lpnet.backends.transport.small.optimality.gibbs_plans i8:2 f8:1 f8 f8:1 f8:1
lpnet.backends.transport.small.optimality.judge_entropic i8:2 f8:1 f8:1 f8 f8:2 f8:1 f8:1 f8:1
lpnet.backends.transport.small.optimality.judge_exact i8:2 f8:1 f8:1 f8:2 f8:1 f8:1 i8:1 f8:1 f8:1
lpnet.backends.transport.small.pairs._pack i8:2 f8:1 f8:1 f8:2 i8:1 f8:1 i8:1 i8:1 f8:1 i8:1
lpnet.backends.transport.small.scaling.solve_entropic i8:2 f8:1 f8:1 f8 f8 b1 f8:1 i8:1 f8:1 i8:1
lpnet.backends.transport.small.simplex.solve_exact i8:2 f8:1 f8:1 f8:2 f8:1 i8:1 f8:1 f8:1 i8:1
lpnet.backends.transport.structure._fill i8:1 i8:1 i8:1 f8:1 f8:1
lpnet.core.noise._magnitudes f8:1
lpnet.core.noise._magnitudes f8:1r
lpnet.core.products.combine_dense f8:2 f8:1 f8:1 f8:1
lpnet.core.products.combine_dense f8:2F f8:1 f8:1 f8:1
lpnet.core.products.combine_dense f8:2r f8:1 f8:1 f8:1
lpnet.core.products.combine_dense f8:2r f8:1r f8:1 f8:1
lpnet.core.products.combine_sparse u4:1 u4:1 f8:1 f8:1 f8:1 f8:1
lpnet.core.products.combine_sparse u4:1 u4:1 f8:1r f8:1 f8:1 f8:1
lpnet.core.products.dot_dense f8:2 f8:1 f8:1 f8:1
lpnet.core.products.dot_dense f8:2F f8:1 f8:1 f8:1
lpnet.core.products.dot_dense f8:2r f8:1 f8:1 f8:1
lpnet.core.products.dot_sparse u4:1 u4:1 f8:1 f8:1 f8:1 f8:1
lpnet.core.products.dot_sparse u4:1 u4:1 f8:1r f8:1 f8:1 f8:1
lpnet.core.products.dot_sparse u4:1 u4:1 f8:1r f8:1r f8:1 f8:1
lpnet.core.scaling._equilibrate_logs u4:1 u4:1 f8:1 i8 i8 f8:1 f8:1 f8:1 f8:1
lpnet.core.scaling._join u4:1 u4:1 i8:1
lpnet.costs.cost._c_transform i8:1 i8:1 f8:1 f8:1 f8:1
lpnet.costs.cost._column_c_transform i8:1 i8:1 f8:1 f8:1 f8:1
lpnet.costs.cost._exponentials i8:1 i8:1 f8:1 f8:1 f8:1 f8 f8:1 b1
lpnet.costs.cost._exponentials i8:1 i8:1 f8:1 f8:1 f8:1 i8 f8:1 b1
lpnet.costs.cost._moments i8:1 i8:1 f8:1 f8:1 f8:1 f8 f8:1 f8:1
lpnet.costs.gibbs.kernel._merge_dense f8:2 f8:1 i8:1 f8:2
lpnet.costs.gibbs.kernel._stored_product f8:2 f8:1 f8:1 i8 f8:1 f8:1
lpnet.costs.gibbs.kernel._tile_product i8:1 i8:1 f8:1 f8:1 f8:1 i8 f8:1 f8:1
lpnet.costs.gibbs.kernel._visit i8 i8:1 i8:1 f8:1 i8:1 f8:1 f8:1 i8:1 f8:3 f8:1 i8:1 b1 i8:1 i8:1 f8:1 i8
lpnet.costs.gibbs.kernel.merge_rows i8:1 i8:1 f8:1 f8:1 i8:1 u4:1 f8:2
lpnet.costs.gibbs.lattice._misfits f8:2 f8:2 f8:2 f8:1 f8 i8 i8
lpnet.costs.gibbs.separable._apply i8 f8:2 i8:2 f8:3 b1 f8:1 f8:1 f8:1
lpnet.costs.gibbs.separable._c_transform f8 f8:2 i8:1 f8:2
lpnet.costs.gibbs.separable._fill f8 f8 f8:2 f8:2 i8:3 f8:2 i8:2 f8:3
lpnet.costs.gibbs.separable._find_spans f8 f8 i8 f8:2 f8:2 i8:3
lpnet.costs.gibbs.truncated._row_range u4:1 u4:1 f8:1
lpnet.costs.gibbs.truncated._truncate i8:1 i8:1 f8:1 i8:1 f8:1 f8:1 f8 f8 b1 f8:1 i8 u4:1 u4:1 f8:1
lpnet.costs.gibbs.truncated._truncate i8:1 i8:1 f8:1 i8:1 f8:1 f8:1 i8 f8 b1 f8:1 i8 u4:1 u4:1 f8:1
lpnet.costs.gibbs.truncated._truncated_product u4:1 u4:1 f8:1 b1 f8:1 f8:1 i8 f8:1 f8:1
lpnet.costs.matrices._copy f8:2 i8:1 i8:1 f8:2
lpnet.costs.matrices._copy f8:2 i8:1A i8:1 f8:2
lpnet.costs.metrics.all_costs f8:2 f8:2 lpnet.costs.metrics.Chebyshev( ) f8:1
lpnet.costs.metrics.all_costs f8:2 f8:2 lpnet.costs.metrics.Cityblock( ) f8:1
lpnet.costs.metrics.all_costs f8:2 f8:2 lpnet.costs.metrics.Cosine( ) f8:1
lpnet.costs.metrics.all_costs f8:2 f8:2 lpnet.costs.metrics.Euclidean( ) f8:1
lpnet.costs.metrics.all_costs f8:2 f8:2 lpnet.costs.metrics.Haversine( ) f8:1
lpnet.costs.metrics.all_costs f8:2 f8:2 lpnet.costs.metrics.SquaredEuclidean( ) f8:1
lpnet.costs.metrics.from_products f8:2 f8:2 f8:1 f8:1 lpnet.costs.metrics.Cosine( ) f8:2
lpnet.costs.metrics.from_products f8:2 f8:2 f8:1 f8:1 lpnet.costs.metrics.Euclidean( ) f8:2
lpnet.costs.metrics.from_products f8:2 f8:2 f8:1 f8:1 lpnet.costs.metrics.SquaredEuclidean( ) f8:2
lpnet.costs.metrics.nearby_costs f8:2 f8:2 i8:1 f8:1 f8:2 f8:2 f8:2 f8:1 lpnet.costs.metrics.Chebyshev( ) None f8 i8:1 f8:1 i8:1 f8:2
lpnet.costs.metrics.nearby_costs f8:2 f8:2 i8:1 f8:1 f8:2 f8:2 f8:2 f8:1 lpnet.costs.metrics.Chebyshev( ) f8 f8 i8:1 f8:1 i8:1 f8:2
lpnet.costs.metrics.nearby_costs f8:2 f8:2 i8:1 f8:1 f8:2 f8:2 f8:2 f8:1 lpnet.costs.metrics.Cityblock( ) None f8 i8:1 f8:1 i8:1 f8:2
lpnet.costs.metrics.nearby_costs f8:2 f8:2 i8:1 f8:1 f8:2 f8:2 f8:2 f8:1 lpnet.costs.metrics.Cityblock( ) f8 f8 i8:1 f8:1 i8:1 f8:2
lpnet.costs.metrics.nearby_costs f8:2 f8:2 i8:1 f8:1 f8:2 f8:2 f8:2 f8:1 lpnet.costs.metrics.Cosine( ) None f8 i8:1 f8:1 i8:1 f8:2
lpnet.costs.metrics.nearby_costs f8:2 f8:2 i8:1 f8:1 f8:2 f8:2 f8:2 f8:1 lpnet.costs.metrics.Cosine( ) f8 f8 i8:1 f8:1 i8:1 f8:2
lpnet.costs.metrics.nearby_costs f8:2 f8:2 i8:1 f8:1 f8:2 f8:2 f8:2 f8:1 lpnet.costs.metrics.Euclidean( ) None f8 i8:1 f8:1 i8:1 f8:2
lpnet.costs.metrics.nearby_costs f8:2 f8:2 i8:1 f8:1 f8:2 f8:2 f8:2 f8:1 lpnet.costs.metrics.Euclidean( ) f8 f8 i8:1 f8:1 i8:1 f8:2
lpnet.costs.metrics.nearby_costs f8:2 f8:2 i8:1 f8:1 f8:2 f8:2 f8:2 f8:1 lpnet.costs.metrics.Haversine( ) None f8 i8:1 f8:1 i8:1 f8:2
lpnet.costs.metrics.nearby_costs f8:2 f8:2 i8:1 f8:1 f8:2 f8:2 f8:2 f8:1 lpnet.costs.metrics.Haversine( ) f8 f8 i8:1 f8:1 i8:1 f8:2
lpnet.costs.metrics.nearby_costs f8:2 f8:2 i8:1 f8:1 f8:2 f8:2 f8:2 f8:1 lpnet.costs.metrics.SquaredEuclidean( ) None f8 i8:1 f8:1 i8:1 f8:2
lpnet.costs.metrics.paired f8:2 f8:2 lpnet.costs.metrics.Chebyshev( ) f8:1
lpnet.costs.metrics.paired f8:2 f8:2 lpnet.costs.metrics.Cityblock( ) f8:1
lpnet.costs.metrics.paired f8:2 f8:2 lpnet.costs.metrics.Cosine( ) f8:1
lpnet.costs.metrics.paired f8:2 f8:2 lpnet.costs.metrics.Euclidean( ) f8:1
lpnet.costs.metrics.paired f8:2 f8:2 lpnet.costs.metrics.Haversine( ) f8:1
lpnet.costs.metrics.paired f8:2 f8:2 lpnet.costs.metrics.SquaredEuclidean( ) f8:1
lpnet.costs.metrics.raise_to f8:1 i8 i8 f8
lpnet.costs.metrics.weighted_slopes f8:2 f8:2 lpnet.costs.metrics.Chebyshev( ) f8 i8:1 i8:1 i8:1 f8:1 f8:2
lpnet.costs.metrics.weighted_slopes f8:2 f8:2 lpnet.costs.metrics.Cityblock( ) f8 i8:1 i8:1 i8:1 f8:1 f8:2
lpnet.costs.metrics.weighted_slopes f8:2 f8:2 lpnet.costs.metrics.Cosine( ) f8 i8:1 i8:1 i8:1 f8:1 f8:2
lpnet.costs.metrics.weighted_slopes f8:2 f8:2 lpnet.costs.metrics.Euclidean( ) f8 i8:1 i8:1 i8:1 f8:1 f8:2
lpnet.costs.metrics.weighted_slopes f8:2 f8:2 lpnet.costs.metrics.Haversine( ) f8 i8:1 i8:1 i8:1 f8:1 f8:2
lpnet.costs.monge._add_to f8:1 i8:1 f8:1
lpnet.costs.monge._c_transform f8:1 f8:1 f8:1 f8 i8:1 i8:1 f8:1
lpnet.costs.monge._cost f8:1 f8:1 f8 i8:1 i8:1 f8:1
lpnet.costs.nearest._fit_planes f8:2 f8:1 i8:1 i8:1 f8:3 f8:3 f8:1 f8:1 f8:1
lpnet.costs.nearest._measure f8:2 i8:1 i8:1 f8:3 f8:3
lpnet.costs.nearest._search f8:2 i8:1 f8:1 f8:2 i8:1 f8:1 i8:1 f8:3 f8:1 f8 f8:1 i8:1 i8:1 f8:1 f8:1 i8:1 f8:2
lpnet.costs.points._split f8:2 i8:1 f8:1 f8:2
lpnet.costs.shortlist._select i8 i8:1 i8:1 f8:1 i8:1 f8:1 f8:1 f8:1 f8 f8:1 f8:1 i8:1 i8:1 f8:1 f8:3 f8:1 f8:1 i8:1
lpnet.linalg.augmented._condense u4:1 u4:1 f8:1 i8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1
lpnet.linalg.augmented._expand u4:1 u4:1 f8:1 u4:1 u4:1 f8:1 i8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1
lpnet.linalg.dense._gather f8:2 i8:1 f8:1 f4:2
lpnet.linalg.dense._gather f8:2 i8:1 f8:1 f8:2
lpnet.linalg.dense._gram_product f8:2 f8:1 f8:1 f8:1 f8:1
lpnet.linalg.dense.factorise_small f8:2 f8:1 f8:1 f8:2
lpnet.linalg.dense.substitute_small f8:2 f8:1
lpnet.linalg.laplacian._backward i8:1 u4:1 f8:1 f8:1 i8 f8:1
lpnet.linalg.laplacian._eliminate i8:1 u4:1 f8:1 f8:1 u4:1 f8:1 i8 i4:2 f8:1 i4:2 f8:2 i8:1 u4:1 f8:1
lpnet.linalg.laplacian._forward i8:1 u4:1 f8:1 i8 f8:1
lpnet.linalg.laplacian._product i8:1 u4:1 f8:1 f8:1 u4:1 f8:1 f8:1 f8:1 f8:1 f8:1
lpnet.linalg.ldl.elimination._link u4:1 u4:1 u4:1 u4:1 i8:1 i8:1 i8:1 u4:1 i8:1 i8
lpnet.linalg.ldl.elimination._match u4:1 u4:1 i8:1 f8:1 i8:1 i8:1
lpnet.linalg.ldl.elimination._tree i8:1 u4:1 i8:1 i8:1 i8:1 i8:1 i8:1 i8:1 i8:1 i8:1 i8:1
lpnet.linalg.ldl.minimum_fill._eliminate i8:1 u4:1 u4:1 i8:1 i8:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1 i4:1
lpnet.linalg.ldl.numeric.eliminate i8:1 i8:1 u4:1 i8:1 i8:1 u4:1 u4:1 i8:1 u4:1 f8:1 u4:1 u4:1 u4:1 f8:1 i8:1 f8:1 f8:1 f8:1 f8:1 i8:1 u4:1 f8:1 i8:1 i8
lpnet.linalg.ldl.substitution.substitute i8:1 i8:1 u4:1 i8:1 i8:1 f8:1 f8:1 f8:1 f8:1 f8:1
lpnet.linalg.ldl.symbolic._arrange u4:1 u4:1 f8:1 u4:1 u4:1 i8:1 i8:1 i8:1 i8:1 u4:1 f8:1 u4:1 u4:1 u4:1 f8:1
lpnet.linalg.ldl.symbolic._list_rows i8:1 u4:1 i8:1 i8:1 i8:1 i8:1 i8:1 u4:1 i8:1
lpnet.linalg.ldl.symbolic._list_updates i8:1 i8:1 u4:1 i8:1 i8:1 u4:1 u4:1
lpnet.linalg.ldl.symbolic._partition i8:1 i8:1 i8:1 i8:1 i8:1 i8:1 i8:1
lpnet.linalg.operator._advance f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8:1 f8
lpnet.linalg.operator.dot f8:1 f8:1
lpnet.problems.costs._count f8:1
lpnet.reductions.presolve.dependent_equation._peel lpnet.reductions.presolve.workspace._LINE:1 lpnet.reductions.presolve.workspace._NODE:1 u4:1 b1:1
lpnet.reductions.presolve.implied_row._drop_implied_sides lpnet.reductions.presolve.workspace._LINE:1 lpnet.reductions.presolve.workspace._SPAN:1 lpnet.reductions.presolve.workspace._NODE:1 lpnet.reductions.presolve.implied_row._IMPLIED:1
lpnet.reductions.presolve.parallel._merge_parallel lpnet.reductions.presolve.workspace.Workspace( lpnet.reductions.presolve.workspace._LINE:1 lpnet.reductions.presolve.workspace._SPAN:1 lpnet.reductions.presolve.workspace._NODE:1 lpnet.reductions.presolve.workspace._ENTRY:1 lpnet.reductions.presolve.workspace._RECORD:1 u4:1 lpnet.reductions.presolve.workspace._STATE:1 ) i8 u4:1 u4:1 f8:1
lpnet.reductions.presolve.postsolve.redo lpnet.reductions.presolve.workspace._RECORD:1 lpnet.reductions.presolve.workspace._ENTRY:1 f8:1
lpnet.reductions.presolve.postsolve.undo u4:1 u4:1 f8:1 f8:1 i8:1 lpnet.reductions.presolve.workspace._RECORD:1 lpnet.reductions.presolve.workspace._ENTRY:1 lpnet.reductions.presolve.workspace.VALUE:1 i8 f8 b1
lpnet.reductions.presolve.sweep._sweep lpnet.reductions.presolve.workspace.Workspace( lpnet.reductions.presolve.workspace._LINE:1 lpnet.reductions.presolve.workspace._SPAN:1 lpnet.reductions.presolve.workspace._NODE:1 lpnet.reductions.presolve.workspace._ENTRY:1 lpnet.reductions.presolve.workspace._RECORD:1 u4:1 lpnet.reductions.presolve.workspace._STATE:1 ) i8 i8
lpnet.reductions.presolve.workspace._load lpnet.reductions.presolve.workspace._LINE:1 lpnet.reductions.presolve.workspace._NODE:1 lpnet.reductions.presolve.workspace._STATE:1 u4:1 u4:1 f8:1 f8:1 f8:1 f8:1 i8
lpnet.reductions.presolve.workspace._load lpnet.reductions.presolve.workspace._LINE:1 lpnet.reductions.presolve.workspace._NODE:1 lpnet.reductions.presolve.workspace._STATE:1 u4:1 u4:1 f8:1r f8:1 f8:1 f8:1 i8
lpnet.reductions.presolve.workspace._unload lpnet.reductions.presolve.workspace._LINE:1 lpnet.reductions.presolve.workspace._NODE:1 lpnet.reductions.presolve.workspace._STATE:1 i8:1 i4:1 i4:1 f8:1 f8:1 f8:1 f8:1
"""
