function p = preal(name, varargin)
    % PREAL  Double of LPVcore's scheduling variable. Its domain is 'ct' unless told.
    variable = struct('Name', name, 'Domain', 'ct', 'Range', [-Inf, Inf], ...
                      'RateBound', [-Inf, Inf]);
    if mod(numel(varargin), 2) == 1
        variable.Domain = validatestring(varargin{1}, {'ct', 'dt'});
        varargin(1) = [];
    end
    for i = 1:2:numel(varargin)
        bounds = varargin{i + 1};
        assert(isequal(size(bounds), [1, 2]) && bounds(1) <= bounds(2), 'A range is a 1 x 2 row.');
        variable.(validatestring(varargin{i}, {'Range', 'RateBound'})) = bounds;
    end
    p = pmatrix(cat(3, 0, 1), {variable});
end
